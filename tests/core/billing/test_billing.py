"""Five-minute samples, their percentile and their projection, against slow and obvious twins."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift_core.billing import SAMPLE_MS, percentile, project, to_samples

DAY = 288
MONDAY = 4 * DAY * SAMPLE_MS


@given(st.lists(st.floats(0, 1e12) | st.just(math.nan), max_size=200))
def test_the_percentile_is_by_nearest_rank(values):
    known = sorted(value for value in values if not math.isnan(value))
    expected = known[math.ceil(Fraction(95, 100) * len(known)) - 1] if known else math.nan
    np.testing.assert_equal(percentile(np.array(values)), expected)


@given(st.sampled_from([10, 30, 60, 120, 180, 300, 900, 3600]), st.integers(0, 1000), st.floats(0, 0.2))
def test_a_sample_is_the_mean_of_its_known_seconds(step, seed, lost):
    random, seconds = np.random.default_rng(seed), np.full(12 * 3600, np.nan)
    ends = np.arange(step, len(seconds) + 1, step)
    ends = ends[random.random(len(ends)) >= lost]
    rates = random.lognormal(10, 1, len(ends))
    for end, rate in zip(ends, rates, strict=True):
        seconds[end - step : end] = rate
    expected = [np.nanmean(each) if np.isfinite(each).sum() >= 150 else np.nan for each in seconds.reshape(-1, 300)]
    np.testing.assert_allclose(to_samples(ends * 1000, rates, step * 1000, 0, 144), expected, rtol=1e-12)


def test_the_points_before_a_change_of_step_keep_their_own():
    times = np.append(np.arange(1, 25) * 5, 120 + np.arange(1, 61)) * 60_000
    rates = np.append(np.arange(24.0), np.repeat(np.arange(24.0, 36), 5))
    np.testing.assert_allclose(to_samples(times, rates, 60_000, 0, 36), np.arange(36.0))


def test_five_minute_rates_off_the_marks_keep_their_peaks():
    random = np.random.default_rng(1)
    times, rates = np.arange(1, 101) * SAMPLE_MS + 140_000 + random.integers(-20_000, 20_000, 100), random.random(100)
    np.testing.assert_allclose(to_samples(times, rates, SAMPLE_MS, 0, 100), rates)


def traffic(days, growth=0.0):
    day = np.arange(days * DAY) / DAY
    weekend = np.where(day % 7 >= 5, 0.5, 1)
    noise = np.random.default_rng(2).normal(1, 0.03, len(day))
    return MONDAY + np.arange(len(day)) * SAMPLE_MS, (2 - np.cos(2 * np.pi * day)) * weekend * noise * (
        1 + growth
    ) ** day


@pytest.mark.parametrize("growth", [0, 0.01, -0.01])
def test_the_projection_follows_weekends_and_growth_and_passes_over_a_burst(growth):
    times, rates = traffic(49, growth)
    past = rates[: 28 * DAY].copy()
    past[24 * DAY : 24 * DAY + 100] *= 5
    past[20 * DAY : 20 * DAY + 30] = np.nan
    likely = project(past, times[: 28 * DAY], times[28 * DAY :])
    for own, true in zip(likely.reshape(-1, DAY), rates[28 * DAY :].reshape(-1, DAY), strict=True):
        assert percentile(own) == pytest.approx(percentile(true), rel=0.04)


def test_two_days_are_too_few_to_project():
    times, rates = traffic(4)
    assert project(rates[: 2 * DAY], times[: 2 * DAY], times[2 * DAY :]) is None
    assert project(rates[: 3 * DAY], times[: 3 * DAY], times[3 * DAY :]) is not None
