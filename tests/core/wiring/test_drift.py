"""The check of drift, on made-up hours."""

import numpy as np
import pytest
from scipy.stats import trim_mean

from linkdrift_core.wiring.drift import DRIFT, LEAST_OCTETS, adopt_days, fit_shape, level_of, step_drift

FIRST_DAY, BEGIN = 20_000, 18.4
TIME = np.arange(50 * 24) / 24 - BEGIN  # in days
SEEDS = range(5)


def traffic(seed, noise=0.03):
    """By the hour, with slow weekends. `noise` is that of a whole day."""
    random, hours = np.random.default_rng(seed), np.arange(len(TIME))
    week = np.where((hours // 24 + seed) % 7 < 5, 1, 0.55) * random.lognormal(0, noise, 50).repeat(24)
    return 1e8 * week * (1.5 - np.cos(np.pi * hours / 12)) * random.lognormal(0, 0.08, len(hours))


def course(*points):
    """The factor by which traffic has changed, through pairs of a day and a factor."""
    return np.interp(TIME, *zip((0, 1), *points, strict=True))


def follow(rates, days=None, state=None):
    """The state after each day."""
    state, states = np.zeros(1, DRIFT) if state is None else state, []
    for number, hours in enumerate(rates.astype(np.float32).reshape(-1, 24)):
        step_drift(state[0], FIRST_DAY + (number if days is None else days[number]), hours, LEAST_OCTETS)
        states.append(state.copy())
    return np.concatenate(states)


def spells(states):
    """When each drift was found and when it ended, in days after `BEGIN`."""
    return (np.flatnonzero(np.diff(states["drifting"], prepend=False, append=False)) + 1 - BEGIN).reshape(-1, 2)


def test_a_days_level_is_the_trimmed_mean_of_its_known_hours():
    hours = traffic(0)[:24].astype(np.float32)
    hours[3], hours[7] = np.nan, hours[8]
    assert level_of(hours, 1.0) == pytest.approx(trim_mean(np.log(np.delete(hours, 3)), 5.1 / 23))
    hours[:5] = np.nan
    assert np.isnan(level_of(hours, 1.0))


@pytest.mark.parametrize(("began", "ended"), [(7, 0), (10, 3), (5.25, 4.25), (21, 0)])
def test_the_fit_is_that_of_least_squares_with_a_term_for_each_weekday(began, ended):
    rates = traffic(0, 0.1) * course((7, 0.5))
    rates[9 * 24 : 11 * 24] = np.nan
    state, ago = follow(rates[: 26 * 24])[-1], np.arange(21)
    levels = state["levels"][(state["day"] - ago) % 21] / 1000
    terms = np.column_stack([np.interp(ago, (ended, began), (1, 0)), np.eye(7)[ago % 7]])
    (move, *_), (misses,), *_ = np.linalg.lstsq(terms[levels > 0], levels[levels > 0], rcond=None)
    assert fit_shape(state, began, ended) == pytest.approx((move, misses))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("days", "factor", "within"), [(7, 0.5, 7), (10, 2, 10), (4, 0.5, 5), (5, 0.02, 5)])
def test_a_drift_is_found_once_and_becomes_the_new_normal_after_a_still_week(seed, days, factor, within):
    states = follow(traffic(seed) * course((days, factor)))
    ((found, ended),) = spells(states)
    assert 1 < found <= within
    assert days + 4 <= ended <= days + 13
    assert states["has_stayed"].sum() == 1
    assert states["change"][-1] == pytest.approx(np.log(factor), abs=0.2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("back", [9.1, 14])
def test_a_link_that_comes_back_has_recovered_and_its_way_back_is_no_drift(seed, back):
    states = follow(traffic(seed) * course((7, 0.5), (9, 0.5), (back, 1)))
    ((_, ended),) = spells(states)
    assert back - 1.5 <= ended <= back + 3
    assert not states["has_stayed"].any()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "factors",
    [
        pytest.param(course((0.01, 0.4)), id="a step down"),
        pytest.param(course((0.01, 3)), id="a step up"),
        pytest.param(course((0.01, 0.4), (4, 0.4), (4.01, 1)), id="holidays"),
        pytest.param(course((0.01, 0), (2, 0), (2.01, 1)), id="an outage"),
        pytest.param(1.05 ** (TIME / 7), id="growth"),
        pytest.param(1.4 ** (TIME / 7), id="fast growth"),
        pytest.param(np.where(TIME % 1 < 0.1, 1 + np.maximum(TIME, 0) ** 2, 1), id="a backup that grows"),
        pytest.param(1e-4 * course((7, 0.3)), id="a trickle"),
    ],
)
def test_what_is_no_drift(seed, factors):
    assert not follow(traffic(seed) * factors)["drifting"].any()


def test_a_link_whose_days_differ_much_must_move_further():
    assert not any(follow(traffic(seed, 0.25) * course((7, 0.5)))["drifting"].any() for seed in SEEDS)


def test_a_drift_is_found_across_a_lost_day_and_outlasts_a_gap():
    rates = traffic(0) * course((7, 0.5))
    rates[20 * 24 : 21 * 24] = rates[27 * 24 : 30 * 24] = np.nan
    ((found, ended),) = spells(follow(rates))
    assert found <= 8 < 14 <= ended


def test_an_earlier_outage_hides_no_drift():
    rates = traffic(0) * course((7, 0.5))
    rates[12 * 24 + 12 : 14 * 24] = 0
    ((found, _),) = spells(follow(rates))
    assert found <= 8


@pytest.mark.parametrize("leap", [-400, -3, -1, 3, 400])
def test_a_clock_step_is_no_drift_and_a_later_one_is_found(leap):
    days = np.arange(50) + leap * (np.arange(50) >= 13)
    ((found, _),) = spells(follow(traffic(1) * np.interp(TIME, (18, 25), (1, 0.25)), days))
    assert 18 < found <= 26


def test_days_from_a_backfill_are_as_good_as_those_that_were_watched():
    rates = traffic(2) * course((7, 0.5))
    learned, live = follow(rates[: 18 * 24])[-1:], follow(rates[17 * 24 : 19 * 24], range(17, 19))[-1:]
    adopt_days(live[0], learned[0])
    assert (live["levels"] == follow(rates[: 19 * 24])[-1]["levels"]).all()
    assert follow(rates[19 * 24 : 25 * 24], range(19, 25), live)["drifting"][-1]
