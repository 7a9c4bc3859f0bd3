"""What holds for any points at all."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from linkdrift.engine.grid import ACCEPTED, FAULTS, GRID, place
from linkdrift.engine.grid.intervals import MAX_PER_POINT
from linkdrift.model.batch import FALLBACK, POINT
from tests.service.engine.grid.feed import NOW, START

SERIES = 4
GAPS = [0, 1, 400, 1000, 29_000, 31_000, 60_000, 300_000, 7_200_000, 10**9]
COUNTS = np.array([0, 1, 2**32 - 1, 2**32, 2**53, 3 * 10**15, 2**64 - 1], np.uint64)
VALUES = [0, -1, np.nan, np.inf, 1e-300, 1e18, 1e29, 2.0**64]


def hostile(seed, size=400):
    """Fresh states, and steady series into which every kind of nonsense is mixed."""
    random = np.random.default_rng(seed)

    def sometimes(usual, others):
        return np.where(random.random(size) < random.choice([0, 0.02, 0.3]), random.choice(others, size), usual)

    state = np.zeros(SERIES, GRID)
    state["fixed_step"] = random.choice([0, 0, 1000, 300_000], SERIES)
    state["capacity"] = random.choice([0, 125, 1e9], SERIES)
    state["zero_fill"], state["sparse"] = random.random((2, SERIES)) < 0.3
    rows = random.integers(SERIES, size=size).astype(np.int32)
    points = np.zeros(size, POINT)
    points["time"] = START * 1000 + np.cumsum(sometimes(random.choice(GAPS[1:-1]), GAPS))
    points["count"] = sometimes(np.cumsum(sometimes(5000, [0, 10**11])).astype(np.uint64), COUNTS)
    points["value"] = sometimes(random.random(size), VALUES)
    points["kind"] = sometimes(rows % 3, [0, 1, 2])
    points["replica"] = sometimes(1, [0, 2, FALLBACK, FALLBACK | 1])
    points["bits"] = sometimes(0, [1])
    return state, rows, points


def placed(state, rows, points):
    return place(state, rows, points, NOW, np.zeros(len(FAULTS), np.int64))


seeds = st.integers(0, 2**32)


@settings(max_examples=200)
@given(seeds)
def test_intervals_are_finite_and_in_order(seed):
    _, intervals = placed(*hostile(seed))
    assert np.all((intervals["rate"] >= 0) & (intervals["rate"] < 1e38))
    assert np.all(abs(intervals["time"] - intervals["slot"] * intervals["step"]) <= 1.25 * intervals["step"])
    for row in range(SERIES):
        own = intervals[intervals["row"] == row]
        assert np.all(np.diff(own["time"]) > 0)
        assert np.all(np.diff(own["slot"])[np.diff(own["step"]) == 0] > 0)


@given(seeds)
def test_batching_changes_nothing(seed):
    state, rows, points = hostile(seed)
    twin = state.copy()
    status, intervals = placed(state, rows, points)
    parts = [placed(twin, rows[i : i + 1], points[i : i + 1]) for i in range(len(points))]
    assert np.array_equal(status, np.concatenate([part[0] for part in parts]))
    assert np.array_equal(intervals, np.concatenate([part[1] for part in parts]))
    assert repr(state.tolist()) == repr(twin.tolist())
    assert max(len(part[1]) for part in parts) <= MAX_PER_POINT


@settings(max_examples=200)
@given(seeds)
def test_a_batch_sent_twice_changes_nothing(seed):
    state, rows, points = hostile(seed)
    placed(state, rows, points)
    before = repr(state.tolist())
    status, intervals = placed(state, rows, points)
    assert ACCEPTED not in status
    assert len(intervals) == 0
    assert repr(state.tolist()) == before
