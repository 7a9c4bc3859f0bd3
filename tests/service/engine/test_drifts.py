"""A port or another link that drifts over days, from its rates to its alarm."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.model.config import AlarmPolicy, EngineConfig
from linkdrift.model.times import DAY, HOUR, MINUTE
from linkdrift_core.detection import LinkDetector
from tests.service.engine.traffic import MONDAY, Live, alarms_of, office, timeline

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


@pytest.mark.parametrize("step", [15 * MINUTE, HOUR])
@pytest.mark.parametrize(("factor", "way"), [(0.5, "down"), (3, "up")])
def test_a_link_that_is_no_port_drifts_too_and_is_told_once(step, factor, way):
    times = timeline(45, step)
    rates = office(times) * np.interp((times - MONDAY) / DAY, (14, 21), (1, factor))[:, None]
    (alarm,) = [alarm for alarm in alarms_of(times, rates) if alarm.kind == "drift"]
    assert (alarm.cause, alarm.severity, alarm.end_reason) == ("drift", "warning", "new_normal")
    assert MONDAY + 16 * DAY <= alarm.start <= MONDAY + 21 * DAY
    assert alarm.end - alarm.start == 2 * HOUR
    assert alarm.summary.startswith(f"link0 has drifted {way} to ")
    day = (alarm.start - DAY <= times) & (times < alarm.start)
    assert alarm.rate == pytest.approx(rates[day].mean())
    assert alarm.expected == pytest.approx(office(times)[day].mean(), rel=0.08)


@pytest.mark.parametrize("weekly", [0.9, 1.05, 1.3])
def test_steady_growth_is_not_news(weekly):
    assert "drift" not in [alarm.kind for alarm in alarms_of(TIMES, office(TIMES) * weekly ** (DAYS[:, None] / 7))]


def test_a_link_drifts_by_its_bytes_or_else_by_what_it_has():
    rates, live = rates_with(*LEAK)[:, :1], Live()
    for hours in np.split(np.arange(24 * 27), 27):
        live.send(TIMES[hours], ["both"], rates[hours])
        live.send(TIMES[hours], ["both", "one"], np.tile(rates[hours], 2) / 1e5, "packets")
        live.engine = Engine.restore(live.engine.snapshot())
    assert sorted((alarm.links, alarm.metric) for alarm in drifts(live)) == [
        (("both",), "bytes"),
        (("one",), "packets"),
    ]


def test_a_link_does_not_drift_to_a_side_that_is_not_watched():
    alarms = alarms_of(TIMES, rates_with(*LEAK)[:, :1], alarm_on="rises")
    assert "drift" not in [alarm.kind for alarm in alarms]


def test_a_backfill_teaches_where_a_link_was():
    rates, links = rates_with(*LEAK)[:, :1], ["link"]
    live = send(Live(), rates, 18, 20, links)
    live.do(commands.StartBackfill)
    live.do(commands.Backfill, batch_of(TIMES[: 24 * 19], links, rates[: 24 * 19], "bytes"))
    live.do(commands.FinishBackfill)
    assert len(drifts(send(live, rates, 20, 27, links))) == 1


def test_the_library_gives_a_drift_as_an_episode():
    episodes = LinkDetector(1, 3600).update(TIMES / 1000, rates_with(*LEAK)[:, :1]).episodes
    ((start, end),) = [(each.start, each.end) for each in episodes if each.kind == "drift"]
    assert 22 <= (1000 * start - MONDAY) / DAY <= 25
    assert end - start == 7200


@pytest.mark.parametrize(("scatter", "minor"), [(0.0, False), (0.1, True)])
@pytest.mark.parametrize("link", ["link", LINKS[0]])
def test_a_drift_competes_for_the_warnings_where_weeks_always_differ(link, scatter, minor):
    weeks = np.exp(scatter * (-1) ** (DAYS // 7))[:, None] ** (DAYS[:, None] < 21)
    rates = rates_with((21, 28), (1, 0.35))[:, :1] * weeks
    config = EngineConfig(alarms=AlarmPolicy(warnings_per_week=0))
    (alarm,) = drifts(send(Live(config), rates, 0, 30, [link]))
    assert alarm.minor == minor
