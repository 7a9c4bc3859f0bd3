import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from linkdrift_core.capacity.fill import FillStatus, _first_reach, _last_reach, fill_days
from linkdrift_core.capacity.trend import DAYS, FEWEST_DAYS, fit_trends

WEEK = np.array([1, 1, 1, 1, 1, 0.6, 0.6])


def kept(peaks):
    peaks = np.atleast_2d(peaks)
    return np.hstack([np.full((len(peaks), DAYS - peaks.shape[1]), np.nan), peaks])


def fill(peaks, threshold):
    return fill_days(fit_trends(kept(peaks)), np.array([threshold]))[0]


def office(days, growth=0.0, noise=0.01, seed=0):
    return np.resize(WEEK, days) * (1 + growth * np.arange(days)) * np.random.default_rng(seed).normal(1, noise, days)


def true_day(peaks, known, threshold):
    return next(day - known for day in range(known, len(peaks)) if np.median(peaks[day - 7 : day]) >= threshold)


def test_the_busy_level_is_the_median_of_the_last_week():
    assert fit_trends(kept([100, 100, 9, 1, np.nan, 3, 4, 5, 50]))["busy"] == 4.5


@pytest.mark.parametrize("trouble", ["none", "bursts", "outage", "gap", "new customer"])
def test_what_is_not_growth_does_not_move_the_day(trouble):
    peaks = np.array([office(120, growth=0.01, seed=seed) for seed in range(100)])
    past, days = peaks[:, :42].copy(), np.array([true_day(each, 42, 1.8) for each in peaks])
    match trouble:
        case "bursts":
            past[:, [9, 30, 38]] *= 8
        case "outage":
            past[:, 22:25] = 0
        case "gap":
            past[:, 15:27] = np.nan
        case "new customer":
            past[:, :20] *= 0.5
    fills = fill_days(fit_trends(kept(past)), np.full(len(past), 1.8))
    assert np.mean((fills["earliest"] <= days) & (days <= fills["latest"])) >= 0.9
    assert np.median(abs(fills["expected"] / days - 1)) < 0.1


def test_growth_that_is_hard_to_prove_is_never_an_all_clear():
    peaks = np.array([office(21, growth=0.01, noise=0.1, seed=seed) for seed in range(200)])
    fills = fill_days(fit_trends(kept(peaks)), np.full(200, 1.35))  # truly in some 20 days
    assert set(fills["status"].tolist()) <= {FillStatus.FILLING, FillStatus.MAY_FILL}
    assert np.mean(fills["earliest"] <= 20) > 0.95


@pytest.mark.parametrize("days", [14, 42, DAYS])
@pytest.mark.parametrize("level", [0, 0.3])
def test_an_all_clear_is_for_twice_the_days_that_are_known(days, level):
    found = fill(level * office(days), 1)
    assert (found["status"], found["expected"], found["sight"]) == (FillStatus.CLEAR, np.inf, 2 * days)


def test_a_link_in_a_holiday_may_fill_when_it_ends():
    peaks = office(42) * np.where(np.arange(42) < 32, 1, 0.4)
    found = fill(peaks, 1.05)
    assert found["status"] == FillStatus.MAY_FILL
    assert found["earliest"] < 30


def test_few_days_are_too_early_unless_it_is_already_full():
    few = office(FEWEST_DAYS - 1, growth=0.05)
    assert fill(few, 2).item() == (FillStatus.TOO_EARLY, np.inf, np.inf, np.inf, 0)
    assert fill(few, 0.9).item()[:4] == (FillStatus.FULL, 0, 0, 0)
    assert fill(office(FEWEST_DAYS, growth=0.05), 2)["status"] == FillStatus.FILLING
    assert fill(np.r_[office(30), [np.nan] * 20, 1], 2)["status"] == FillStatus.TOO_EARLY
    assert fill(few, 0)["status"] == FillStatus.NO_CAPACITY


@given(
    arrays(np.float32, DAYS, elements=st.just(np.nan) | st.just(0) | st.floats(2**-10, 2**40, width=32)),
    st.floats(1e-3, 1e13),
)
def test_any_days_give_a_range_in_order_that_more_capacity_only_delays(peaks, threshold):
    less, more = fill_days(fit_trends(np.array([peaks, peaks])), np.array([threshold, 2 * threshold]))
    assert 0 <= less["earliest"] <= less["expected"] <= less["latest"]
    assert all(less[day] <= more[day] for day in ("earliest", "expected", "latest"))
    assert less["status"] != FillStatus.CLEAR or less["earliest"] > less["sight"] >= 2 * FEWEST_DAYS


def test_the_unit_and_the_other_rows_do_not_matter():
    peaks = kept([office(50, 0.01, 0.05, seed) for seed in range(1100)])
    together = fill_days(fit_trends(peaks), np.full(len(peaks), 2))
    assert fill_days(fit_trends(peaks[-3:] * 2**30), np.full(3, 2**31)).tolist() == together[-3:].tolist()


def test_the_edges_meet_the_threshold_where_a_search_finds_it():
    random, days = np.random.default_rng(0), np.arange(0, 400, 0.1)[:, None]
    rise, growth = random.uniform(0, 1, 200), random.normal(0.005, 0.01, 200)
    a, b, c = random.uniform(0, [[0.1], [0.03], [0.01]], (3, 200)) ** 2
    spread = np.sqrt(a + b * days + c * days**2)
    for reach, side in ((_first_reach, 1), (_last_reach, -1)):
        is_over = growth * days + side * spread >= rise
        with np.errstate(invalid="ignore"):
            found = reach(rise, growth, a, b, c)
        wanted = np.where(is_over.any(axis=0), is_over.argmax(axis=0) / 10, 400)
        np.testing.assert_allclose(np.minimum(found, 400), wanted, atol=0.11)


@pytest.mark.parametrize("kind", ["desk", "ebbing"])
def test_a_link_that_is_far_from_full_is_clear_however_it_swings(kind):
    random = np.random.default_rng(0)
    desks = np.where(random.random((100, 21)) < 0.35, 5e6, 13e3)
    levels = desks if kind == "desk" else 2e8 * np.interp(np.arange(21), [13, 20], [1, 0.3])
    peaks = levels * random.lognormal(0, 0.05, desks.shape)
    statuses = fill_days(fit_trends(kept(peaks)), np.full(len(peaks), 9e8))["status"]
    assert set(statuses.tolist()) <= {FillStatus.CLEAR, FillStatus.TOO_EARLY}
    assert (statuses == FillStatus.CLEAR).mean() > 0.5


def test_a_link_that_is_far_from_full_still_fills_if_it_grows_fast():
    found = fill(1.06 ** np.arange(28), 1.06 ** (24 + 40))
    assert found["earliest"] <= 40 <= found["latest"]
    assert found["expected"] == pytest.approx(40, abs=2)
