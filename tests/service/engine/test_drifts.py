"""A port that drifts over days, from its rates to its alarm."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.model.times import DAY, HOUR
from tests.service.engine.traffic import MONDAY, Live, office, timeline

TIMES = timeline(40, HOUR)
DAYS = (TIMES - MONDAY) / DAY
LINKS = ["r1/eth0:out", "r1/eth0:in", "r1/eth1:out", "r1/eth1:in"]
LEAK = (18, 25), (1, 0.5)


def rates_with(days, factors):
    rates = office(TIMES, len(LINKS)) * [10, 2, 3, 30]
    rates[:, :2] *= np.interp(DAYS, days, factors)[:, None]
    return rates


def send(live, rates, start, stop, links=LINKS):
    for day in range(start, stop):
        live.send(TIMES[24 * day : 24 * (day + 1)], links, rates[24 * day : 24 * (day + 1)])
    return live


def drifts(live):
    return [alarm for alarm in live.alarms if alarm.kind == "drift"]


def test_a_leak_is_one_alarm_for_both_ways_until_it_has_stood_still_for_a_week():
    rates = rates_with(*LEAK)
    live = send(Live(), rates, 0, 25)
    (alarm,) = drifts(live)
    assert (alarm.links[:2], alarm.metric, alarm.end) == (tuple(LINKS[:2]), "bytes", None)
    day = slice(24 * 23, 24 * 24)
    assert 0.9 * rates[day, 0].mean() <= alarm.rate <= 1.3 * rates[day, 0].mean()
    assert alarm.expected == pytest.approx(rates[24 * 9 : 24 * 10, 0].mean(), rel=0.05)
    live.engine = Engine.restore(live.engine.snapshot())
    (alarm,) = drifts(send(live, rates, 25, 40))
    assert alarm.end_reason == "new_normal"
    assert 30 <= (alarm.end - MONDAY) / DAY <= 35
    assert "drifted down" in alarm.summary


def test_a_leak_that_is_mended_has_recovered():
    (alarm,) = drifts(send(Live(), rates_with((18, 25, 27, 27.1), (1, 0.5, 0.5, 1)), 0, 33))
    assert (alarm.end_reason, alarm.end) == ("recovered", MONDAY + 29 * DAY)


def test_a_bundles_members_drift_in_one_alarm():
    whole = rates_with(*LEAK)[:, :2] * np.random.default_rng(0).lognormal(0, 0.1, (len(TIMES), 2))
    rates = np.tile(whole, 2) * np.random.default_rng(1).lognormal(0, 0.015, (len(TIMES), 4))
    (alarm,) = drifts(send(Live(), rates, 0, 26))
    assert set(alarm.links) == set(LINKS)


@pytest.mark.parametrize("link", LINKS[:2])
def test_a_reset_of_either_way_ends_it_for_good(link):
    rates = rates_with(*LEAK)
    live = send(Live(), rates, 0, 25)
    live.do(commands.ResetLink, link)
    (alarm,) = drifts(send(live, rates, 25, 30))
    assert alarm.end <= MONDAY + 25 * DAY + 2 * HOUR


def test_a_backfill_teaches_where_the_port_was():
    rates = rates_with(*LEAK)
    live = send(Live(), rates, 18, 20)
    live.do(commands.StartBackfill)
    live.do(commands.Backfill, batch_of(TIMES[: 24 * 19], LINKS, rates[: 24 * 19], "bytes"))
    live.do(commands.FinishBackfill)
    assert len(drifts(send(live, rates, 20, 25))) == 1
