"""Steps of a wall clock that the sender shares, and gaps."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine.grid import FAULTS
from linkdrift.engine.intake import Intake
from linkdrift.engine.series import scoring
from linkdrift.engine.series.registry import Registry
from linkdrift.model.batch import Kind
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from tests.service.engine.ports.polls import IN, OUT, SERIES, Port, counts, polls, stream, wave
from tests.service.engine.traffic import MONDAY, Live


def run(kind, step, errors, flowing=1, **tuning):
    """Both directions, and a status, polled by a clock that is wrong by so much at each poll."""
    rates = [wave(len(errors), 1e6, step, seed) * flowing for seed in (1, 2)]
    values = [{Kind.COUNTER: counts(each, step), Kind.DELTA: each * step, Kind.RATE: each}[kind] for each in rates]
    streams = [stream(kind, each, step, series) for each, series in zip(values, (IN, OUT), strict=True)]
    port = Port(**tuning)
    for poll, error in zip(np.split(polls(*streams), len(errors)), errors, strict=True):
        poll["time"] += error
        assert port.take(poll, now=int(poll["time"][0])).outcomes[-1].receipt.accepted == 2
    return port


@pytest.mark.parametrize("kind", [Kind.COUNTER, Kind.DELTA, Kind.RATE])
@pytest.mark.parametrize(("step", "wrong"), [(1, 10), (15, 2), (300, 1)])
@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_a_month_ahead_for_a_moment_leaves_no_trace(kind, step, wrong, missing):
    tuning = {"missing": "zero"} if missing == "zero" else {}
    port = run(kind, step, [0] * 60 + [31 * DAY] * wrong + [0] * 30, **tuning)
    history = port.history()
    assert history["time"].max() == port.now
    assert len(history) >= 88
    assert history["rate"] == pytest.approx(1e6, rel=0.35)
    assert (port.told, port.engine.problems()) == ([], [])


@pytest.mark.parametrize("kind", [Kind.COUNTER, Kind.DELTA, Kind.RATE])
@pytest.mark.parametrize(
    "errors",
    [
        [0] * 60 + [-HOUR] * 40,
        [0] * 60 + [-3 * MINUTE] * 40,
        [0] * 60 + [HOUR] * 2 + [0] * 38,
        [0] * 40 + [31 * DAY] * 20 + [0] * 40,
        [0] * 60 + [-31 * DAY] * 2 + [0] * 38,
    ],
)
def test_a_series_goes_back_with_the_clock_and_is_still_watched(kind, errors):
    port = run(kind, 15, errors, np.arange(100) < 94)
    assert port.engine.find(*SERIES[IN]).latest["time"] == port.now
    assert [(alarm.kind, alarm.start) for alarm in port.alarms] == [("outage", port.now - 5 * 15 * SECOND)]
    rates = port.history()["rate"]
    assert rates[rates > 0] == pytest.approx(1e6, rel=0.35)


def test_the_links_predict_one_another_again_after_a_step_back():
    port = run(Kind.RATE, 15, [0] * 200 + [-HOUR] * 5)
    port.take(stream(Kind.RATE, [1e6], 15, first=205 - 240), now=port.now + 15 * SECOND)
    assert not port.engine.find(*SERIES[IN]).final


def test_a_leap_that_lasts_loses_no_point():
    assert len(run(Kind.RATE, 300, [0] * 20 + [31 * DAY] * 5).history()) == 25


def test_a_wrong_clock_of_the_service_alone_turns_nothing_back():
    points = stream(Kind.RATE, wave(20, 1e6, 60), 60)
    port = Port().follow(points[:18]).take(points[18:19], now=MONDAY + 31 * DAY)
    assert port.take(points[17:], now=int(points["time"][-1])).outcomes[-1].receipt.late == 1
    assert port.history()["time"].tolist() == points["time"].tolist()


def test_a_status_with_a_wrong_time_does_not_outrank_later_ones():
    port = Port().follow(polls(stream(Kind.ADMIN_UP, [1] * 50), stream(Kind.RATE, wave(50, 1e6))))
    port.follow(stream(Kind.ADMIN_UP, [1], first=9000))
    port.follow(polls(stream(Kind.ADMIN_UP, [0] * 9, first=50), stream(Kind.RATE, [0] * 9, first=50)))
    assert port.told == []


def test_points_that_are_dropped_as_late_are_a_problem_until_they_are_not():
    points = stream(Kind.RATE, wave(40, 1e6))
    port = Port().take(points[:30]).take(points[:30])
    assert port.engine.problems() == []
    assert "late" in port.take(points[18:22]).problem
    assert port.take(points[30:]).engine.problems() == []


@pytest.mark.parametrize(("links", "zeros"), [(10, 360), (100, 50), (1000, 12)])
def test_many_series_share_the_zeros_of_a_gap(monkeypatch, links, zeros):
    monkeypatch.setattr(scoring, "_MOST_ZEROS", 5000)
    live, names = Live(Port(missing="zero").engine.config), [f"r{number}/eth0:in" for number in range(links)]
    live.send(MONDAY + np.arange(3) * MINUTE, names, np.zeros((3, links)))
    live.send(np.array([MONDAY + 20 * HOUR]), names, np.zeros((1, links)))
    assert {view.points for view in live.engine.ranked()} == {4 + zeros}


def test_the_zeros_of_a_gap_are_reported_once_and_not_every_few_points():
    stage = scoring.Scoring(Port(missing="zero").engine.config, Registry())
    times = MONDAY + np.append(np.arange(20), 300) * MINUTE
    intake, now = Intake(stage, batch_of(times, ["a"], np.full((21, 1), 1e6)), int(times[-1]), 1), int(times[-1])
    ((intervals, _),) = intake.intervals(np.zeros(len(FAULTS), np.int64))
    transitions = np.concatenate(list(stage.take_in(intervals, None, now)))
    assert transitions["time"][transitions["time"] < now].tolist() == [MONDAY + 20 * MINUTE]
