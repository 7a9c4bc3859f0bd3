import json
from typing import get_args

import numpy as np
import pytest

from linkdrift.analysis.forecasting import BinnedHistory, ForecastModel, ForecastRequest
from linkdrift.cli import run
from linkdrift.model.times import DAY, HOUR, SECOND, format_time
from linkdrift_core.forecast import MODELS

START = 1_767_571_200 * SECOND  # 2026-01-05
HOURS = np.arange(28 * 24)


def traffic(hours, growth=0.0):
    return 1e8 * (2 + np.sin(2 * np.pi * hours / 24)) * (1 + growth * hours / 24)


@pytest.fixture
def file(tmp_path):
    noise = np.random.default_rng(0).lognormal(0, 0.02, len(HOURS))
    rows = zip(HOURS, traffic(HOURS) * noise, traffic(HOURS, 0.01) * noise, strict=True)
    lines = [f"{format_time(START + h * HOUR)},{a},{b},{'5' if h < 3 else ''}" for h, a, b in rows]
    (tmp_path / "links.csv").write_text("\n".join(["time,steady,growing,brief", *lines]))
    return str(tmp_path / "links.csv")


def series_of(capsys, *arguments):
    assert run(["forecast", *arguments, "--json"]) == 0
    return {each["link"]: each for each in json.loads(capsys.readouterr().out)["series"]}


def test_the_models_offered_are_the_cores():
    assert get_args(ForecastModel) == MODELS


def test_json_continues_the_file_and_one_failure_stops_no_other(file, capsys):
    series = series_of(capsys, file, "--horizon", "12h")
    assert "3 usable points" in series["brief"]["error"]
    points, ahead = series["steady"]["points"], len(HOURS) + np.arange(12)
    assert [point["time"] for point in points] == [format_time(START + hour * HOUR) for hour in ahead]
    np.testing.assert_allclose([point["expected"] for point in points], traffic(ahead), rtol=0.04)
    assert all(point["lower"] < point["expected"] < point["upper"] for point in points)
    assert series["steady"]["fill"] is None


@pytest.mark.parametrize(
    ("arguments", "threshold"),
    [
        (["--capacity", "500M"], 4.5e8),
        (["--capacity", "5e8", "--saturation", "1"], 5e8),
        (["--capacity", "0.5 Gbit/s", "--unit", "bytes"], 4.5e8 / 8),
        (["--capacity", "1MB/s", "--kind", "delta"], 0.9e6 * 3600),
        (["--capacity", "2kpps", "--metric", "packets"], 1800),
    ],
)
def test_capacity_is_brought_to_the_files_unit(file, capsys, arguments, threshold):
    fill = series_of(capsys, file, "--link", "steady", *arguments)["steady"]["fill"]
    assert fill["threshold"] == pytest.approx(threshold)


def test_the_table_says_when_each_link_fills_and_the_plot_is_drawn(file, tmp_path, capsys):
    topology, plot = tmp_path / "topology.csv", tmp_path / "forecast.svg"
    topology.write_text("link,source,target,capacity_bps\nsteady,a,b,5e8\ngrowing,b,a,5e8\n")
    assert run(["forecast", file, "--topology", str(topology), "--model", "erls", "--plot", str(plot)]) == 0
    steady, growing = (line for line in capsys.readouterr().out.splitlines() if line.startswith("Full (450 Mbit/s"))
    assert "not expected to fill by 2026-03-2" in steady
    assert "expected to fill about 2026-02-2" in growing  # its peaks pass on the 24th, and their median days later
    assert "95 % interval" in plot.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--horizon", "12"], "not a duration"),
        (["--horizon", "0s"], "horizon"),
        (["--horizon", "999w"], "horizon"),
        (["--capacity", "fast"], "--capacity"),
        (["--capacity", "0G"], "--capacity"),
        (["--capacity", "1G", "--metric", "errors"], "--capacity"),
        (["--coverage", "95"], "--coverage"),
        (["--saturation", "nan"], "--saturation"),
        (["--model", "prophet"], "prophet"),
        (["--link", "brief"], "too little history"),
    ],
)
def test_bad_input_is_one_line(file, capsys, arguments, cause):
    assert run(["forecast", file, *arguments]) == 2
    [line] = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("note:")]
    assert cause in line


def test_a_long_horizon_at_a_short_step_is_thinned():
    times = START + SECOND * np.arange(3 * 3600)
    past = BinnedHistory(times[0], times[-1], SECOND, 2 * DAY)
    past.add(times, np.full(len(times), 4.0))
    outlook = past.forecast(ForecastRequest(2 * DAY))
    assert (outlook.step_seconds, len(outlook.points)) == (5, 34560)
    assert (outlook.points[-1].time, outlook.points[-1].expected) == (format_time(times[-1] + 2 * DAY), 4)
    assert "mean over 5s" in outlook.notes[-1]
