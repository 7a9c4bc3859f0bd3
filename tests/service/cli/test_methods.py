"""The commands decompose, trend and hurst, run as a user runs them."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from linkdrift.analysis.profile import baseline_shape
from linkdrift.cli import run
from linkdrift.model.config import Profile
from linkdrift_core.seasonal import ModelFit
from linkdrift_core.simulate import fgn

ODD_NAME = 'Tokyo→"Osaka" [bold]*\\ $x$'
COMMANDS = [["decompose", "--model", "T(1)+s"], ["trend", "--method", "kalman"], ["hurst", "--predict", "2"]]


@pytest.fixture
def write(tmp_path):
    def to_file(columns, step="1h", start="2026-01-05"):
        frame = pd.DataFrame(columns)
        frame.index = pd.date_range(start, periods=len(frame), freq=step, tz="UTC", name="time")
        frame.to_csv(tmp_path / "traffic.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
        return str(tmp_path / "traffic.csv")

    return to_file


def daily(points, period=24):
    noise = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(0, 0.05, points))
    return 1e9 * np.exp(np.sin(2 * np.pi * np.arange(points) / period) + noise)


def answer(capsys, *arguments):
    assert run([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["series"]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_failing_series_stops_no_other(command, write, capsys, tmp_path):
    good = np.where(np.arange(120) % 40 == 7, np.nan, daily(120) - 5e8)
    file = write({"idle": np.zeros(120), ODD_NAME: good, "new": np.where(np.arange(120) > 116, good, np.nan)})
    idle, odd, new = answer(capsys, *command, file)
    assert ("constant" in idle["error"], "too short" in new["error"]) == (True, True)
    assert (odd["link"], "error" in odd) == (ODD_NAME, False)

    assert run([*command, file, "--plot", str(tmp_path / "plot.svg")]) == 0
    printed = capsys.readouterr()
    assert ODD_NAME in printed.out
    assert "nan" not in printed.out
    assert "idle: the series is constant" in printed.err
    assert "Tokyo→" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "step", "cause"),
    [
        (["trend", "--link", "idle"], "1h", "idle: the series is constant"),
        (["hurst", "--octaves", "9"], "1h", "--octaves"),
        (["hurst", "--plot", "plot.txt"], "1h", "must end in"),
        (["decompose"], "1D", "at least every hour"),
        (["decompose", "--holidays", "Narnia"], "1h", "no holidays known"),
        (["decompose", "--box-cox", "log"], "1h", "--box-cox"),
        (["decompose", "--model", "best"], "1h", "unknown model"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(arguments, step, cause, write, capsys):
    assert run([*arguments, write({"a": daily(100), "idle": np.zeros(100)}, step)]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert cause in printed.err.splitlines()[-1]


def test_the_printed_profile_is_one_the_service_takes(write, capsys):
    file = write({ODD_NAME: daily(24 * 7)})
    assert run(["decompose", file, "--model", "T(1)+s", "--timezone", "Asia/Kolkata", "--holidays", "in"]) == 0
    printed = capsys.readouterr().out
    (table,) = tomllib.loads(printed[printed.index("[[profiles]]") :])["profiles"]
    profile = Profile(**table)
    assert (profile.timezone, profile.holidays, profile.weekly) == ("Asia/Kolkata", "IN", True)
    assert profile.covers(ODD_NAME, "bytes")
    assert not profile.covers(ODD_NAME.replace("[bold]*", "b"), "bytes")


def test_the_profile_follows_the_fit():
    a = np.exp(-1 / 2.5)
    fit = ModelFit("T(1)+D+s+c(2)", 0, 0, {"trend": 0.09, "ar": 1 - a**2}, (a, 0))
    assert baseline_shape(fit) == {"ar_memory": "2h30m", "trend_drift": 0.3}


def test_days_follow_the_zone_and_its_holidays(write, capsys):
    # Three weeks of Berlin, in which the clocks go forward, and Good Friday and Easter Monday fall.
    local = pd.date_range("2026-03-20", periods=21 * 48, freq="30min", tz="UTC").tz_convert("Europe/Berlin")
    closed = (local.day_of_week == 6) | local.strftime("%m-%d").isin(["04-03", "04-06"])
    noise = np.random.default_rng(0).normal(0, 0.02, len(local))
    traffic = 1e9 * np.exp((local.hour >= 8) & (local.hour < 18), dtype=float) * np.exp(noise - closed)
    command = "decompose", write({"a": traffic}, "30min", "2026-03-20"), "--model", "T(1)+D+s"
    (right,) = answer(capsys, *command, "--timezone", "Europe/Berlin", "--holidays", "DE")
    (wrong,) = answer(capsys, *command, "--timezone", "Europe/Berlin")
    assert right["model"] == "T(1)+D+s"
    assert right["variances"]["noise"] == pytest.approx(0.02**2 / 2, rel=0.3)
    assert right["aic"] < wrong["aic"] - 50
    assert right["points"][1]["time"] == "2026-03-20T01:00:00Z"
    assert right["points"][1]["fitted"] == pytest.approx(1e9, rel=0.03)


def test_hurst_sees_through_the_day_and_predicts_it(write, capsys):
    count = 288 * 13
    day = 100 + 30 * np.sin(2 * np.pi * np.arange(count + 72) / 288)
    file = write({"a": day[:count] + fgn(count, 0.7, seed=0)}, "5min")
    (found,) = answer(capsys, "hurst", file, "--predict", "72")
    assert (found["cycle_removed"], found["lower"] < 0.7 < found["upper"]) == ("day", True)
    assert found["points"][0]["time"] == "2026-01-18T00:00:00Z"
    assert [point["expected"] for point in found["points"]] == pytest.approx(day[count:], abs=1.5)
    assert answer(capsys, "hurst", file, "--keep-cycle")[0]["hurst"] > 0.9


def test_hurst_of_the_nile_agrees_with_whittle(shared, capsys):
    (nile,) = answer(capsys, "hurst", str(shared / "data/longmemory/nile_minima.csv.gz"))
    assert nile["hurst"] == pytest.approx(0.839, abs=0.05)


def test_trend_compares_its_methods_in_the_files_unit(write, capsys):
    traffic = 5e9 + 1e7 * np.random.default_rng(0).normal(size=100)
    traffic[50] *= 3
    (found,) = answer(capsys, "trend", write({"a": traffic}), "--method", "all", "--particles", "500")
    assert (len(found["others"]), found["others"][-1]["method"]) == (2, "kalman")
    assert found["points"][50]["trend"] == pytest.approx(5e9, rel=0.01)
