import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift_core.capacity.bundle import in_service, summed_peaks
from linkdrift_core.capacity.days import DAY_MS, aligned, daily_peaks
from linkdrift_core.capacity.trend import DAYS

MINUTE, HOUR, FIRST_DAY = 60_000, 3_600_000, 20_000
NAN = np.nan


def timeline(days, step):
    return FIRST_DAY * DAY_MS + step * np.arange(1, days * DAY_MS // step + 1)


@given(st.sampled_from([MINUTE // 2, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR]), st.integers(0, 99), st.floats(0, 1))
def test_a_peak_is_the_95th_percentile_of_five_minute_means_however_the_series_is_cut(step, seed, cut):
    random, times = np.random.default_rng(seed), timeline(3, step)
    rates = np.where(random.random(len(times)) < 0.03, NAN, random.lognormal(20, 1, len(times)))
    rates[-1], cut = 1, int(cut * len(times))
    means = pd.Series(rates, pd.to_datetime(times - 1, unit="ms")).resample("5min").mean().dropna()
    wanted = means.resample("D").agg(lambda day: np.quantile(day, 0.95, method="inverted_cdf"))
    (found,) = daily_peaks(times[cut:], rates[cut:], step, daily_peaks(times[:cut], rates[:cut], step))
    assert found["last_day"] == FIRST_DAY + 2
    np.testing.assert_allclose(found["peaks"], [NAN] * (DAYS - 3) + wanted.tolist(), rtol=1e-6)


def test_a_day_that_lacks_its_busy_hours_or_is_under_way_has_no_peak():
    times = timeline(5, HOUR)[:-1]
    rates = (times - 1) // DAY_MS - FIRST_DAY + 1.0
    rates[30:42] = rates[48:72] = NAN
    np.testing.assert_array_equal(daily_peaks(times, rates, HOUR)["peaks"][0, -5:], [NAN, 1, NAN, NAN, 4])


def test_points_sent_again_change_nothing_and_old_days_fall_out():
    times = timeline(DAYS + 10, HOUR)
    rates = (times - 1) // DAY_MS - FIRST_DAY + 0.0
    once = daily_peaks(times, rates, HOUR)
    assert once["peaks"][0].tolist() == list(range(10, DAYS + 10))
    np.testing.assert_array_equal(daily_peaks(times, rates * 9, HOUR, once)["peaks"], once["peaks"])


@pytest.mark.parametrize("apart", [2 * HOUR, DAY_MS])
def test_a_coarse_archive_counts_whole_days(apart):
    times = timeline(10, apart)
    assert daily_peaks(times, np.ones(len(times)), HOUR)["peaks"][0, -8:].tolist() == [1] * 8


def test_rows_are_moved_to_another_last_day():
    moved = aligned(np.tile(np.arange(DAYS, dtype=float), (2, 1)), np.array([5, 5]), np.array([7, 4]))
    np.testing.assert_array_equal(moved[:, -3:], [[DAYS - 1, NAN, NAN], [DAYS - 4, DAYS - 3, DAYS - 2]])


def test_a_bundle_adds_up_across_a_member_that_joins_or_goes_but_not_across_a_gap():
    joins = [[6, 6, 3, 3, 3, 3], [NAN, NAN, 3, NAN, 3, 3]]
    goes = [[2, 2, 4, 4, 4, 4], [2, 2, NAN, NAN, NAN, NAN], [0, 0, 0, 0, 0, 0]]
    peaks, starts = np.array(joins + goes), np.array([0, 2])
    np.testing.assert_array_equal(summed_peaks(peaks, starts), [[6, 6, 6, NAN, 6, 6], [4] * 6])
    assert in_service(peaks, starts).tolist() == [True, True, True, False, False]
