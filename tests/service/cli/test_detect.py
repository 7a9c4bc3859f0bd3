import csv
import json

import numpy as np
import pytest

from linkdrift.cli import run
from linkdrift.model.times import format_time

START, STEP, POINTS, OUTAGE = 1_704_067_200_000, 300_000, 2600, 2400
LINKS = ["core;1", "Tokyo→Osaka", "idle"]


def save(path, rates, links=LINKS, late=0):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = [[format_time(START + n * STEP + late), *row] for n, row in enumerate(rates)]
        csv.writer(file).writerows([["time", *links], *rows])
    return path


def load(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def rates():
    daily = 1e8 * (2 + np.sin(np.arange(POINTS) * 2 * np.pi / 288))
    rates = (daily[:, None] * np.random.default_rng(1).lognormal(0, 0.03, (POINTS, 3))).astype(int).astype(object)
    rates[OUTAGE : OUTAGE + 12, 0], rates[:, 2] = 0, ""
    return rates


def detect(*arguments):
    return run(["detect", *map(str, arguments)])


def test_scores_alarms_and_plot(tmp_path, rates, capsys):
    rates[2000, 1], rates[2001, 1], rates[2100] = "", -5, ""
    scores, alarms, plot = (tmp_path / name for name in ("s.csv", "a.csv", "p.png"))
    assert detect(save(tmp_path / "t.csv", rates), "--scores", scores, "--alarms", alarms, "--plot", plot) == 0
    printed = capsys.readouterr()
    (outage,) = [alarm for alarm in load(alarms) if alarm["kind"] == "outage"]
    assert (outage["start"], outage["links"]) == (format_time(START + OUTAGE * STEP), r"core\;1")
    assert outage["summary"] in printed.out
    assert (outage["role"], outage["minor"], list(outage)[-2:]) == ("", "false", ["cause", "minor"])
    assert "1 point rejected, first Tokyo→Osaka at 2024-01-07T22:45:00Z: the value is negative" in printed.err
    assert "taken as rates in bits" in printed.err
    table = load(scores)
    assert list(table[0]) == ["time", *LINKS]
    assert [row["time"] for row in table] == [format_time(START + n * STEP) for n in range(POINTS)]
    assert [table[n]["Tokyo→Osaka"] for n in (0, 2000, 2001, 2100)] == [""] * 4
    assert OUTAGE <= np.argmax([float(row["core;1"] or "-inf") for row in table]) < OUTAGE + 12
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_counters_are_scored_in_the_rows_of_their_readings(tmp_path, rates):
    counters = 2**63 + np.cumsum(rates[:, :2] * 300, axis=0)
    path = save(tmp_path / "t.csv", counters, LINKS[:2], late=7_000)
    assert detect(path, "--kind", "counter", "--scores", tmp_path / "s.csv") == 0
    scores = [float(row["core;1"] or "-inf") for row in load(tmp_path / "s.csv")]
    assert np.isfinite(scores[OUTAGE - 100 :]).all()
    assert OUTAGE <= np.argmax(scores) <= OUTAGE + 12


def test_settings_come_from_the_file_and_the_environment(tmp_path, rates, capsys, monkeypatch):
    path, config = save(tmp_path / "t.csv", rates), tmp_path / "c.toml"

    config.write_bytes('[[profiles]]\r\nlinks = ["core*"]\r\nstep = "10m"\r\n'.encode("utf-16"))
    monkeypatch.setenv("LINKDRIFT_DEFAULTS__STEP", "1h")
    assert detect(path, "--json", "--config", config) == 0
    points = [series["points"] for series in json.loads(capsys.readouterr().out)["series"]]
    assert points == pytest.approx([POINTS / 2, POINTS / 12, 0], abs=1)


@pytest.mark.parametrize(("points", "links"), [(1, 1), (30, 200)])
def test_short_and_wide_files_are_drawn(tmp_path, points, links):
    path = save(tmp_path / "t.csv", np.ones((points, links)), [f"${n}_" for n in range(links)])
    assert detect(path, "--plot", tmp_path / "p.svg") == 0
    assert "$0_" in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["none.csv"], "none.csv: No such file"),
        (["."], "Is a directory"),
        (["negative.csv"], "no point could be used"),
        (["t.csv", "--scores", "t.csv"], "named twice"),
        (["t.csv", "--alarms", "no/a.csv"], "there is no folder"),
        (["t.csv", "--plot", "p.doc"], "must end in"),
        (["t.csv", "--kind", "gauge"], "'--kind': 'gauge' is not one of"),
        (["t.csv", "--timezone", "Mars"], "unknown time zone"),
        (["t.csv", "--encoding", "hex"], "unknown encoding"),
        (["t.csv", "--step", "2h"], "from 1s to 1h"),
        (["t.csv", "--topology", "other.csv"], "share no link"),
    ],
)
def test_bad_input_exits_2_with_one_line(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "t.csv", [[1, 2, 3]])
    save(tmp_path / "negative.csv", [[-1, -2, -3]])
    (tmp_path / "other.csv").write_text("link,source,target\nx,A,B\n")
    assert detect(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("elsewhere", ["Zu\u0308rich 1", "Z\u00fcrich\u00a01"])
def test_a_name_in_another_unicode_form_in_the_topology_and_the_settings(tmp_path, rates, capsys, elsewhere):
    traffic = save(tmp_path / "t.csv", rates[:, :2], ["Z\u00fcrich 1", "b"])
    topology, settings = tmp_path / "net.csv", tmp_path / "settings.toml"
    topology.write_text(f"link,source,target,capacity\n{elsewhere},A,B,\nb,B,A,10G\n", encoding="utf-8")
    settings.write_text(f'[[profiles]]\nlinks = "{elsewhere}"\ncapacity_bps = 3e8\n', encoding="utf-8")
    assert detect(traffic, "--topology", topology, "--config", settings, "--json") == 0
    printed = capsys.readouterr()
    assert "lacks" not in printed.err
    assert ["Z\u00fcrich 1"] in [
        each["links"] for each in json.loads(printed.out)["alarms"] if each["kind"] == "saturation"
    ]


def test_a_capacity_that_lacks_its_unit_is_noted(tmp_path, rates, capsys):
    topology = tmp_path / "net.csv"
    topology.write_text("link,source,target,capacity\na,A,B,10000\n")
    assert detect(save(tmp_path / "t.csv", rates[:9, :1], ["a"]), "--topology", topology) == 0
    assert "gives 'a' only 10000 bit/s" in capsys.readouterr().err
