"""Profiles that go by a link's alias or its port's role, and those that ignore."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.model.config import EngineConfig, Network, Profile
from linkdrift.model.ports import Role
from linkdrift.model.times import HOUR
from tests.service.engine.traffic import STEP, Live, at, office, timeline

LINKS = ["r/a:in", "r/b:in", "r/c:in"]
TIMES = timeline(4)
RATES = office(TIMES, 3)
LAB = EngineConfig(profiles=(Profile(aliases="lab*", ignore=True),), networks=(Network(name="n", links="*"),))


def send(live, some, aliases=(), rates=RATES, links=LINKS):
    batch = batch_of(TIMES[some], links, rates[some, : len(links)], source="poller")
    batch.aliases.update(aliases)
    live.now = max(live.now, int(TIMES[some][-1]))
    return live.do(commands.Ingest, batch)


def test_an_ignored_series_leaves_no_trace():
    live, without, rates = Live(LAB), Live(LAB), RATES.copy()
    rates[at(2) :, 2] = 0
    send(live, slice(None), {"r/c:in": "lab 1"}, rates)
    send(without, slice(None), links=LINKS[:2])
    assert live.outcomes[0].scored.tobytes() == without.outcomes[0].scored.tobytes()
    assert live.outcomes[0].receipt.accepted == rates.size
    assert live.alarms == []
    engine = live.engine
    assert sorted(view.link for view in engine.ranked()) == engine.members("n", "bytes") == LINKS[:2]
    assert engine.columns().links == [*LINKS[:2], None]
    assert engine.find("r/c:in", "bytes") is None

    live.wait(HOUR)
    (alarm,) = live.alarms
    assert (alarm.kind, alarm.severity, alarm.links) == ("silent", "critical", tuple(LINKS[:2]))


def test_a_source_is_not_gone_while_its_ignored_ports_report():
    live, rates = Live(LAB), RATES.copy()
    rates[100:, :2] = np.nan
    send(live, slice(100), {"r/c:in": "lab 1"})
    send(live, slice(100, 105), rates=rates)
    live.wait(0)
    assert [(alarm.kind, alarm.severity) for alarm in live.alarms] == [("silent", "warning")]


@pytest.mark.parametrize("lost", [0, np.nan])
def test_alarms_end_when_a_link_is_ignored_and_it_learns_again_later(lost):
    live, rates = Live(LAB), RATES.copy()
    rates[at(2) : at(2, 2), 2], rates[at(3, 12) :, 2] = lost, 0
    send(live, slice(at(2)))
    send(live, slice(at(2), at(2, 0.5)), rates=rates)
    live.wait(STEP // 2)
    assert [alarm.links for alarm in live.engine.open_alarms()] == [("r/c:in",)]
    send(live, slice(at(2, 0.5), at(2, 4)), {"r/c:in": "lab 1"}, rates)
    assert live.engine.open_alarms() == []
    assert np.isnan(live.engine.columns().latest["rate"][2])

    send(live, slice(at(2, 4), None), {"r/c:in": "customer"}, rates)
    assert [(alarm.kind, alarm.start) for alarm in live.alarms[1:]] == [("outage", TIMES[at(3, 12)])]
    assert live.engine.find("r/c:in", "bytes").points > at(3)


def test_new_settings_ignore_at_once():
    live, rates = Live(), RATES.copy()
    rates[at(2) :, 2] = 0
    send(live, slice(None), {"r/c:in": "lab 1"}, rates)
    assert len(live.engine.open_alarms()) == 1
    live.do(commands.Configure, LAB)
    assert (live.engine.open_alarms(), len(live.engine.ranked())) == ([], 2)


def test_a_new_series_has_its_alias_s_profile_from_its_first_point():
    tuning = {"timezone": "Asia/Tokyo", "step": "10m", "detectors": "seasonal"}
    by_alias, by_name = (
        Live(EngineConfig(profiles=(Profile(**key, **tuning),))) for key in ({"aliases": "tokyo"}, {"links": "r/c:in"})
    )
    scored = [send(live, slice(None), {"r/c:in": "tokyo"}).scored for live in (by_alias, by_name)]
    assert scored[0].tobytes() == scored[1].tobytes()
    assert by_alias.engine.find("r/c:in", "bytes").step == 2 * STEP


def test_a_change_of_role_does_what_a_change_of_settings_does():
    tuning = {"timezone": "Asia/Tokyo", "alarm_on": "drops", "detectors": ("seasonal", "particle")}
    by_role, by_name = Live(EngineConfig(profiles=(Profile(roles="desk", **tuning),))), Live()
    for live in (by_role, by_name):
        send(live, slice(at(2)))
    by_name.do(commands.Configure, EngineConfig(profiles=(Profile(links="r/c:in", **tuning),)))
    by_role.engine._registry.names.roles["r/c"] = Role.DESK
    assert list(by_role.engine._scoring.retune(["r/c:in", "r/c:out"])) == []
    scored = [send(live, slice(at(2), None)).scored for live in (by_role, by_name)]
    assert scored[0].tobytes() == scored[1].tobytes()
    assert np.isfinite(scored[0]["particle"]).any()


def test_a_backfill_leaves_out_what_is_ignored():
    live = Live(LAB)
    send(live, slice(at(3), None), {"r/c:in": "lab 1"})
    live.do(commands.StartBackfill)
    old = live.do(commands.Backfill, batch_of(TIMES[: at(3)], LINKS, RATES[: at(3)]))
    live.do(commands.FinishBackfill)
    assert len(set(old.scored["series"])) == 2
    assert [view.points for view in live.engine.ranked()] == [at(3)] * 2
    assert live.engine._registry.setups["group"][2] == -1
