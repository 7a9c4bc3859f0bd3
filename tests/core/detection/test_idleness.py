"""Which zeros are a habit, and which bursts are news."""

import numpy as np
import pytest

from linkdrift_core.detection.idleness import (
    IDLENESS,
    burst_limit,
    burst_size,
    is_idle,
    is_mostly_idle,
    learn_peak,
    step_idleness,
)
from linkdrift_core.detection.plan import Options, make_plan

PLAN, FAULTS = make_plan(300, Options()), make_plan(300, Options(faults=True))
PER_HOUR, PER_DAY = 12, 288


def after(*spells, state=None, learning=True):
    """The state after spells of so many busy and idle points in turn."""
    state = np.zeros(1, IDLENESS)[0] if state is None else state
    for number, points in enumerate(spells):
        for _ in range(points):
            step_idleness(state, PLAN, 0.0 if number % 2 else 100.0, bool(number % 2), learning)
    return state


@pytest.mark.parametrize(("rate", "lowest", "idle"), [(0, 0, True), (0.5, 50, True), (1.5, 50, False), (0.5, 1, False)])
def test_a_trickle_is_idle_only_far_below_both_the_usual_rate_and_the_recent_lows(rate, lowest, idle):
    state = after()
    state["lowest"] = lowest
    assert is_idle(state, rate, 100.0) == idle


@pytest.mark.parametrize(
    ("spells", "habitual"),
    [
        pytest.param([7 * PER_DAY, 1], False, id="a first stop"),
        pytest.param([7 * PER_DAY, 14 * PER_DAY], False, id="a long outage"),
        pytest.param([PER_DAY, 2] * 4, False, id="a few stops"),
        pytest.param([4 * PER_HOUR, 2] * 8, True, id="many stops"),
        pytest.param([5, 2] * 2, True, id="short busy spells"),
        pytest.param([9 * PER_HOUR, 15 * PER_HOUR], False, id="a desk's first night"),
        pytest.param([9 * PER_HOUR, 15 * PER_HOUR] * 2, True, id="a desk's second night"),
        pytest.param([0, 1], True, id="never busy"),
        pytest.param([4 * PER_HOUR, 2] * 8 + [1, 3 * PER_HOUR], False, id="a blinking link stays off"),
    ],
)
def test_a_stop_is_a_habit_or_not(spells, habitual):
    assert after(*spells)["habitual"] == habitual


def test_stops_are_forgotten_with_a_time_constant_of_a_week():
    assert after(1, 1, 7 * PER_DAY)["stops"] == pytest.approx(np.exp(-1), rel=0.01)


def test_stops_inside_a_silence_make_no_habit():
    state = after(*[4 * PER_HOUR, 2] * 8, state=after(PER_DAY), learning=False)
    assert not after(1, 1, state=state)["habitual"]


def test_a_dead_link_never_becomes_a_mostly_idle_one():
    assert is_mostly_idle(after(*[2, 100] * 5))
    assert not is_mostly_idle(after(PER_DAY, 30 * PER_DAY))


def test_a_few_faults_are_no_burst_even_on_a_clean_link():
    assert burst_limit(after(), FAULTS) * 300 == pytest.approx(9)
    assert [burst_size(after(), FAULTS, faults / 300) for faults in (0, 9, 900)] == pytest.approx([-np.inf, 0, 2])


def test_one_burst_only_doubles_the_peak():
    state = after(PER_DAY)
    state["peak"] = 1
    learn_peak(state, PLAN, 1000.0)
    assert state["peak"] == pytest.approx(2)
