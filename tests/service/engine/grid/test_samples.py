import csv
import gzip
from datetime import datetime

import numpy as np
import pytest

from linkdrift.engine.grid import ACCEPTED, REASONS
from linkdrift.engine.grid.intervals import MAX_FILL
from linkdrift.model.batch import Kind
from tests.service.engine.grid.feed import NOW, START, Series


def sent(kind, seconds, values=None, **fields):
    series = Series(**fields)
    series.send(kind, seconds, [60.0] * len(seconds) if values is None else values)
    return series


@pytest.mark.parametrize(
    ("gap", "step"), [(0.2, 1), (1, 1), (9, 10), (25, 30), (35, 30), (61, 60), (287, 300), (900, 900), (86400, 3600)]
)
def test_the_step_is_the_nearest_usual_one(gap, step):
    assert sent(Kind.RATE, [0, gap]).step == step


def test_the_first_point_waits_for_the_second():
    series = sent(Kind.RATE, [7], [5.0])
    assert (series.step, series.rates, series.state["first_rate"]) == (0, [], 5)
    series.send(Kind.RATE, [67], [6.0])
    assert (series.seconds, series.rates) == ([7, 67], [5, 6])
    assert np.isnan(series.state["first_rate"])
    assert np.isnan(sent(Kind.DELTA, [7]).state["first_rate"])
    assert sent(Kind.DELTA, [0], fixed_step=60_000).rates == [1]


def test_a_first_gap_that_was_a_hole():
    series = sent(Kind.DELTA, [0, 180, 240, 300])
    assert (series.step, series.rates[2:]) == (60, [1, 1])


@pytest.mark.parametrize("kind", [Kind.DELTA, Kind.COUNTER, Kind.RATE])
@pytest.mark.parametrize(("before", "after"), [(30, 60), (60, 10), (10, 300), (300, 60)])
def test_a_poller_whose_interval_changes(kind, before, after):
    gaps = np.array([before] * 40 + [after] * 40)
    values = {Kind.DELTA: 5 * gaps, Kind.COUNTER: 5 * gaps.cumsum(), Kind.RATE: np.full(80, 5)}[kind]
    series = sent(kind, gaps.cumsum(), values)
    assert (series.step, series.faults["step_change"]) == (after, 1)
    assert series.rates == pytest.approx([5] * len(series.rates))
    assert series.seconds[-1] >= gaps.sum() - after


@pytest.mark.parametrize("phase", [0, 100, 149, 150, 151, 299])
def test_jitter_leaves_no_collision_and_no_hole(phase):
    random = np.random.default_rng(phase)
    seconds = phase + 300 * np.arange(2000) + random.integers(-30, 31, 2000)
    values = random.random(2000)
    series = sent(Kind.RATE, seconds, values)
    assert (series.seconds, series.rates) == (seconds.tolist(), values.tolist())
    assert set(np.diff(series.intervals["slot"])) == {1}


@pytest.mark.parametrize("phase", [0, 120, 150, 180])
def test_holes_are_holes_and_keep_the_step(phase):
    numbers = np.flatnonzero(np.random.default_rng(0).random(3000) < 0.7)
    numbers = np.union1d(numbers, [0, 1, 2, 3])
    series = sent(Kind.DELTA, phase + 300 * numbers)
    assert np.array_equal(np.diff(series.intervals["slot"]), np.diff(numbers))
    assert set(series.rates) == {0.2}


def test_one_late_point_disturbs_no_other():
    series = sent(Kind.RATE, [0, 60, 120, 180, 240, 340, 360, 420])
    assert list(series.amounts) == list(range(8))


def test_an_unusual_period_gets_its_own_step():
    series = sent(Kind.DELTA, range(0, 24000, 240), [240] * 100)
    assert (series.step, series.rates[-90:]) == (240, [1] * 90)
    assert series.seconds[-90:] == list(range(2400, 24000, 240))


def test_series_slower_than_hourly():
    days = [86400 * day for day in range(-30, 0)]
    assert sent(Kind.DELTA, days, [86400] * 30).rates == [1] * 30
    assert sent(Kind.COUNTER, days, [86400 * day for day in range(30)]).rates == [1] * 29 * 24


def test_a_delta_that_makes_up_for_missed_polls_is_no_spike():
    assert sent(Kind.DELTA, [0, 60, 120, 360, 425, 480], [60, 60, 60, 240, 65, 55]).rates[:4] == [1] * 4


def test_points_within_a_fixed_step_are_pooled():
    minutes = range(60, 660, 60)
    assert sent(Kind.DELTA, minutes, range(1, 11), fixed_step=300_000).amounts == {1: 15, 2: 40}
    assert sent(Kind.RATE, minutes, range(1, 11), fixed_step=300_000).rates == [3, 8]
    assert sent(Kind.DELTA, [60, 120, 180, 300, 360, 480, 600], fixed_step=300_000).rates == [1, 1]
    assert sent(Kind.DELTA, [3, 10, 95, 290, 301, 470, 601], fixed_step=300_000).amounts == {1: 240, 2: 120}


def test_points_faster_than_a_second_are_summed():
    assert sent(Kind.DELTA, np.arange(40) / 4, [1] * 40).rates[2:] == [4] * 10


def test_the_fixed_step_may_change():
    series = sent(Kind.RATE, range(0, 601, 60))
    series.state["fixed_step"] = 300_000
    series.send(Kind.RATE, range(660, 1201, 60), [60.0] * 10)
    assert (series.step, series.seconds[-3:]) == (300, [600, 900, 1200])


def test_missing_as_zero():
    series = sent(Kind.RATE, [7, 67, 247], zero_fill=1)
    assert (series.seconds, series.rates) == ([7, 67, 127, 187, 247], [60, 60, 0, 0, 60])
    series.send(Kind.RATE, [10**8], [1.0])
    assert len(series.rates) == 6 + MAX_FILL


@pytest.mark.parametrize(
    ("second", "value", "cause", "fault"),
    [
        (180, 18446744073709552000, "underflow", "underflow"),
        (180, 2**32 - 5, "underflow", "underflow"),
        (180, -1, "negative", "bad_value"),
        (180, np.nan, "finite", "bad_value"),
        (180, np.inf, "finite", "bad_value"),
        (180, 1e300, "too large", "bad_value"),
        (NOW / 1000 - START + 601, 1, "future", "wrong_clock"),
        (999 * START, 1, "milliseconds", "wrong_clock"),
        (-START - 1, 1, "before 1970", "wrong_clock"),
    ],
)
def test_a_bad_point_is_rejected_and_later_ones_count(second, value, cause, fault):
    series = sent(Kind.DELTA, [0, 60, 120])
    (status,) = series.send(Kind.DELTA, [second], [value])
    assert cause in REASONS[status]
    assert series.send(Kind.DELTA, [180], [60]) == [ACCEPTED]
    assert (series.rates, series.faults) == ([1] * 4, {fault: 1})


@pytest.mark.parametrize(
    "path",
    [
        "cesnet/ip_11.csv.gz",
        "nab/realAWSCloudwatch/ec2_network_in_257a54.csv",
        "nab/realAWSCloudwatch/ec2_network_in_5abac7.csv",
    ],
)
def test_real_stamps_keep_their_times(shared, path):
    (path,) = (shared / "data").glob(path + "*")
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        rows = [row for row in list(csv.reader(file))[1:] if row[1]]
    seconds = sorted({datetime.fromisoformat(row[0].rstrip("Z") + "Z").timestamp() - START for row in rows})
    series = sent(Kind.RATE, seconds)
    gaps = np.diff(series.seconds) / series.step
    assert "step_change" not in series.faults
    assert set(series.seconds) <= set(seconds)
    assert len(seconds) - len(series.seconds) <= np.count_nonzero(np.diff(seconds) < series.step / 2)
    assert set(np.diff(series.intervals["slot"])[gaps == 1]) == {1}
