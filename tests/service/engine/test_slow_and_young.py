"""Changes that take hours, links on their first days, other weekends, and the budget in a restless network."""

import numpy as np
import pytest

from linkdrift.model.times import DAY, HOUR, MINUTE
from tests.service.engine.traffic import MONDAY, Live, alarms_of, at, office, timeline

TIMES = timeline(35)
WEEKDAYS = (TIMES // DAY + 3) % 7


def wandering(rates, seed, size=0.03):
    """With the noise of real links, which lasts for an hour or two."""
    random, level = np.random.default_rng(seed), np.zeros(rates.shape)
    for row in range(1, len(rates)):
        level[row] = 0.95 * level[row - 1] + random.normal(0, size * 0.31, rates.shape[1])
    return rates * np.exp(level)


def links_alarmed(alarms, first, stop):
    return {link for alarm in alarms if TIMES[first] <= alarm.start < TIMES[stop] for link in alarm.links}


@pytest.mark.parametrize("factor", [0.75, 1.33])
@pytest.mark.parametrize("after_holidays", [False, True])
def test_a_ramp_of_a_quarter_on_a_smooth_link(factor, after_holidays):
    days = (TIMES - MONDAY) // DAY
    season = after_holidays & (days >= 16) & (days < 28)
    found = 0
    for seed, hour in enumerate(range(0, 24, 3)):
        rates = wandering(office(TIMES, seed=seed, days_off=(WEEKDAYS >= 5) | season), seed)
        rates[season] *= 0.85
        ramp = slice(at(31, hour), at(31, hour + 6))
        rates[ramp, 0] *= factor ** np.linspace(0, 1, ramp.stop - ramp.start)
        found += bool(links_alarmed(alarms_of(TIMES, rates), ramp.start, ramp.stop))
    assert found >= (3 if after_holidays else 6)


@pytest.mark.parametrize("older_links", [0, 5])
@pytest.mark.parametrize("hour", [4, 9, 14, 19])
def test_a_halving_on_the_first_day_is_told_and_its_return_is_not(older_links, hour):
    rates = office(TIMES[: at(17)], older_links + 1, seed=hour)
    rates[: at(15), 0] = np.nan
    rates[at(15, hour) : at(15, hour + 1), 0] *= 0.5
    (alarm,) = alarms_of(TIMES[: at(17)], rates)
    assert (alarm.links, alarm.kind) == (("link0",), "drop")
    assert TIMES[at(15, hour)] <= alarm.start <= TIMES[at(15, hour) + 3]


def test_a_new_link_borrows_its_day_and_its_weekend_from_those_like_it():
    times, links = TIMES[: at(21)], [f"link{number}" for number in range(9)]
    rates = np.hstack([office(times, 3), office(times + 12 * HOUR, 6, days_off=False)])  # most are busy at night
    rates[: at(17, 7), 0] = np.nan
    live = Live()
    live.send(times, links, rates)
    scored = live.scored(times, links)[:, 0]
    off_the_shape = np.log(scored["trend"] * scored["daily"] * scored["weekly"] / scored["rate"])
    assert off_the_shape[at(17, 12) : at(18, 6)].std() < 0.2  # a flat guess would leave 0.55
    assert off_the_shape[at(19) : at(20)].std() < 0.1  # and the working day's shape 0.35
    assert live.alarms == []


def test_a_new_link_that_is_like_none_of_the_others_raises_nothing():
    rates = np.hstack([office(TIMES + 12 * HOUR, days_off=False), office(TIMES, 6)])
    rates[: at(17, 7), 0] = np.nan
    assert alarms_of(TIMES, rates) == []


@pytest.mark.parametrize(("country", "weekend"), [("SA", (4, 5)), ("IR", (4,)), ("DE", (5, 6))])
def test_the_weekend_comes_from_the_country(country, weekend):
    times, off = TIMES[: at(21)], np.isin(WEEKDAYS, weekend)[: at(21)]
    start = 182 * DAY  # July, when none of them has a public holiday
    rates = office(times, days_off=off)
    rates[at(13, 12) : at(13, 16)] *= 0.6  # the second Sunday
    (alarm,) = alarms_of(times + start, rates, holidays=country)
    assert times[at(13, 12)] <= alarm.start - start <= times[at(13, 12.25)]


@pytest.mark.parametrize("weekend", [(4, 5), (3, 4), (4,), (6,)])
@pytest.mark.parametrize("first_day", [0, 4.5])
def test_another_weekend_is_learned_within_two_weeks(weekend, first_day):
    rates = office(TIMES, days_off=np.isin(WEEKDAYS, weekend))
    rates[: at(first_day)] = np.nan
    half_dead = at(26 if 5 not in weekend else 27, 12)  # a working day that the usual weekend has off
    rates[half_dead : half_dead + 48] *= 0.5
    late = [alarm for alarm in alarms_of(TIMES, rates) if alarm.start >= TIMES[at(first_day + 14)]]
    assert [(alarm.kind, 0 <= alarm.start - TIMES[half_dead] <= 15 * MINUTE) for alarm in late] == [("drop", True)]


def test_a_burst_does_not_end_a_drop_that_has_lasted_for_days():
    rates = office(TIMES)
    rates[at(20, 12) :] *= 0.1
    rates[at(25, 12) : at(25, 13)] *= 10
    (alarm,) = alarms_of(TIMES, rates)
    assert (alarm.severity, alarm.end) == ("critical", None)


def test_the_end_of_a_burst_does_not_page_though_a_burst_as_high_was_once_taken_as_normal():
    rates = office(TIMES)
    rates[at(20) : at(20, 9)] *= 8
    rates[at(20, 9) : at(20, 23)] *= 2.5
    rates[at(23, 12) : at(23, 13)] *= 8
    alarms = alarms_of(TIMES, rates)
    assert {alarm.severity for alarm in alarms} == {"warning"}
    assert all(alarm.end for alarm in alarms)


def test_the_end_of_a_long_burst_with_a_lull_in_it_does_not_page():
    rates = office(TIMES)
    rates[at(20) : at(20, 7)] *= 8
    rates[at(20, 7.75) : at(20, 12)] *= 8
    assert [(alarm.kind, alarm.severity) for alarm in alarms_of(TIMES, rates)] == [("shift", "warning")]


def test_a_smooth_link_that_fades_to_a_tenth_pages():
    rates = office(TIMES)
    rates[at(22, 14) : at(22, 22), 0] *= np.geomspace(1, 0.1, at(0, 8))
    rates[at(22, 22) :] *= 0.1
    assert [(alarm.severity, alarm.end) for alarm in alarms_of(TIMES, rates)] == [("critical", None)]


@pytest.mark.parametrize("seed", range(4))
def test_a_deep_drop_ends_when_the_traffic_is_back_though_the_chart_lags(seed):
    rates = wandering(office(TIMES, seed=seed), seed, size=0.1)
    rates[at(22, 4)] *= 0.6  # the fall comes inside an interval
    rates[at(22, 4) + 1 : at(22, 8)] *= 0.06
    alarm = next(alarm for alarm in alarms_of(TIMES, rates) if alarm.start >= TIMES[at(22, 4)])
    assert alarm.end <= TIMES[at(22, 8.25)]
