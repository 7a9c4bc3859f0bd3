"""Alarms that must come, those that must not, and their times."""

import numpy as np
import pytest

from benchmarks.replay import replay
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.series import scoring
from linkdrift.engine.series.plans import counts_faults
from linkdrift.model.config import EngineConfig, Profile
from linkdrift.model.errors import NotFoundError
from linkdrift.model.times import HOUR, MINUTE, SECOND
from linkdrift_core.simulate import backbone
from tests.service.engine.traffic import MONDAY, STEP, Live, alarms_of, at, config_of, office, timeline

TIMES = timeline(14)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0.005, 0.02])
def test_a_link_with_a_habit_of_lone_zeros_pages_within_half_an_hour_and_only_then(seed, share):
    rates = office(TIMES, seed=seed) * (np.random.default_rng(seed).random((len(TIMES), 1)) > share)
    rates[at(10) : at(10, 10)] = rates[at(13) :] = 0
    pages = [alarm.start for alarm in alarms_of(TIMES, rates) if alarm.severity == "critical"]
    late = [start for start in pages if start >= TIMES[at(9)]]
    first, second = (next(start for start in late if start >= TIMES[at(day)]) for day in (10, 13))
    assert first <= TIMES[at(10, 0.5)]
    assert second <= TIMES[at(13, 1)]  # the first outage has taught it little
    assert len(late) <= (2 if share > 0.01 else 6)  # rare zeros are not yet a habit


@pytest.mark.parametrize(
    "metric",
    [
        "errors",
        "discards",
        "ifInErrors",
        "rx_crc_errors",
        "err_in",
        "dropped_bytes",
        "rxdrop",
        "InDiscards",
        "FCS",
        "TX-DROPS",
        "collisions",
        "rxerrs",
        "dot3StatsFCSErrors",
        "errin",
        "inputerrors",
        "CRCs",
    ],
)
def test_metrics_that_count_faults(metric):
    assert counts_faults(metric)


@pytest.mark.parametrize(
    "metric",
    [
        "bytes",
        "packets",
        "bytes_transferred",
        "interrupts",
        "deferred",
        "preferredRoutes",
        "dropbox_bytes",
        "backdrop",
        "ferry",
    ],
)
def test_other_metrics_have_outages(metric):
    rates = office(TIMES[:300]) * (np.arange(300) < 280)[:, None]
    assert [alarm.kind for alarm in alarms_of(TIMES[:300], rates, metric=metric)] == ["outage"]


def test_a_stored_series_that_was_taken_for_faults_is_put_right(monkeypatch):
    live, rates = Live(), office(TIMES[:300]) * (np.arange(300) < 280)[:, None]
    with monkeypatch.context() as patch:
        patch.setattr(scoring, "counts_faults", lambda metric: "err" in metric)
        live.send(TIMES[:200], ["a"], rates[:200], "bytes_transferred")
    live.engine = Engine.restore(live.engine.snapshot())
    live.send(TIMES[200:300], ["a"], rates[200:], "bytes_transferred")
    assert [alarm.kind for alarm in live.alarms] == ["outage"]


@pytest.mark.parametrize(
    ("first", "factor"),
    [(at(0, 10), 0.05), (at(0, 10), 10), *((at(9, 12), f) for f in (0.05, 0.2, 0.5, 1.7, 10))],
)
@pytest.mark.parametrize("wait", [2, 4, 9])
def test_a_level_that_is_accepted_soon_after_a_step_is_not_reported_again(factor, first, wait):
    live, rates = Live(), office(TIMES)
    rates[first] *= (1 + factor) / 2  # the step falls inside an interval
    rates[first + 1 :] *= factor
    row = first
    live.send(TIMES[:row], ["a"], rates[:row])
    while not live.alarms or row < first + wait:
        live.send(TIMES[row : row + 1], ["a"], rates[row : row + 1])
        row += 1
    live.do(commands.AcceptAsNormal, live.alarms[0].id)
    live.send(TIMES[row : row + 250], ["a"], rates[row : row + 250])
    assert [alarm.end_reason for alarm in live.alarms] == ["accepted"]


@pytest.mark.parametrize("alarm_on", ["drops", "rises"])
def test_a_link_that_goes_flat_is_told_whichever_side_is_watched(alarm_on):
    rates = 1e7 * np.random.default_rng(0).lognormal(0, 0.1, (len(TIMES), 1))
    rates[at(12, 6) : at(12, 12)] = 1e7
    assert [each.kind for each in alarms_of(TIMES, rates, alarm_on=alarm_on) if each.start > TIMES[at(12)]] == [
        "change"
    ]


@pytest.mark.parametrize(("alarm_on", "factor"), [("drops", 4), ("rises", 0.3)])
@pytest.mark.parametrize("points", [1, 6, 40])
def test_a_change_to_the_other_side_is_not_told_as_one_of_dynamics(alarm_on, factor, points):
    rates = office(TIMES)
    rates[at(12, 6) : at(12, 6) + points] *= factor
    assert "change" not in [alarm.kind for alarm in alarms_of(TIMES, rates, alarm_on=alarm_on)]


@pytest.mark.parametrize("users", [slice(0, 13), slice(13, None)])
def test_each_link_s_own_profile_decides_on_the_flow_detector(users):
    network = backbone(days=2, seed=1)
    links, config = list(network.graph.links), config_of(network.graph, detectors=("seasonal", "kriging"))
    profile = Profile(links=links[users], detectors=("seasonal", "kriging", "flow"))
    config = EngineConfig(defaults=config.defaults, profiles=(profile,), networks=config.networks)
    scored = np.isfinite(replay(network.times * 1000, links, network.loads, config).scored["flow"]).any(axis=0)
    assert scored[users].sum() == scored.sum() > 5


def poll(live, links, gap, count, source="r1"):
    """With the clock ticking in between."""
    for _ in range(count):
        for _ in range(4):
            live.wait(gap // 4)
        live.send(np.array([live.now]), links, np.full((1, len(links)), 1e6), source=source)


@pytest.mark.parametrize(("before", "after"), [(15 * SECOND, MINUTE), (10 * SECOND, 5 * MINUTE), (MINUTE, HOUR)])
def test_rarer_polls_are_one_alarm_and_a_real_stop_is_still_told(before, after):
    live, links = Live(), ["r1/e0:in", "r1/e1:in"]
    poll(live, links, before, 30)
    poll(live, links, after, 30)
    assert [(alarm.kind, alarm.end_reason) for alarm in live.alarms] in ([], [("silent", "recovered")])
    assert [alarm.severity for alarm in live.wait(4 * after).alarms] == ["critical"]


def test_one_long_gap_does_not_make_the_next_stop_late():
    live, links = Live(), ["r1/e0:in"]
    poll(live, links, MINUTE, 10)
    poll(live, links, HOUR, 1)
    poll(live, links, MINUTE, 2)
    assert [alarm.kind for alarm in live.wait(4 * MINUTE).alarms] == ["silent"]


@pytest.mark.parametrize(
    ("staying", "ending", "expected"),
    [
        (["eth0"], "veth3f2a91c", []),
        (["ppp1", "ppp2"], "ppp3", []),
        (["<pppoe-ann>", "<pppoe-bob>"], "<pppoe-eve>", []),
        (["eth0"], "pppoe0", [("warning", "removed")]),  # a firewall's uplink
        (["eth0"], "eth1", [("warning", "removed")]),
    ],
)
def test_an_interface_that_its_device_no_longer_has_is_not_silent_for_ever(staying, ending, expected):
    live, links = Live(), [f"r1/{name}:{way}" for name in (ending, *staying) for way in ("in", "out")]
    poll(live, links, MINUTE, 10)
    poll(live, links[2:], MINUTE, 25)
    assert [(alarm.severity, alarm.end_reason) for alarm in live.alarms] == expected
    poll(live, links, MINUTE, 3)
    assert [len(alarm.links) for alarm in live.wait(HOUR).alarms] == [len(links)]


def test_a_dead_device_stays_silent_though_its_collector_reports_another():
    live, links = Live(), ["r1/veth1:in", "r1/eth0:in", "r2/eth0:in"]
    poll(live, links, MINUTE, 10, "collector")
    poll(live, links[2:], MINUTE, 100, "collector")
    assert [(set(alarm.links), alarm.end) for alarm in live.alarms] == [(set(links[:2]), None)]


def outage_of_25_minutes(then=1.0):
    live, rates, first = Live(), office(TIMES), at(9, 10)
    rates[first : first + 5], rates[first + 5 :] = 0, then * rates[first + 5 :]
    live.send(TIMES[: first + 7], ["a"], rates[: first + 7])
    return live, rates, first


def test_an_outage_lasts_until_traffic_came_back_and_says_so_while_it_is_held():
    live, rates, first = outage_of_25_minutes()
    (held,) = live.engine.open_alarms()
    assert (held.start, held.recovered, held.end) == (TIMES[first], TIMES[first] + 25 * MINUTE, None)
    assert held.summary.startswith("a had an outage from 2026-01-14T10:00:00Z;")
    assert held.summary.endswith("traffic back since 2026-01-14T10:25:00Z.")
    live.send(TIMES[first + 7 : first + 20], ["a"], rates[first + 7 : first + 20])
    assert [(alarm.end - alarm.start, "0 bit/s" in alarm.summary) for alarm in live.alarms] == [(25 * MINUTE, False)]


def test_a_relapse_takes_that_back():
    live, rates, first = outage_of_25_minutes()
    (alarm,) = live.send(TIMES[first + 7 : first + 8], ["a"], 0 * rates[:1]).alarms
    assert (alarm.recovered, alarm.summary[:27]) == (None, "a has an outage, at 0 bit/s")


@pytest.mark.parametrize("then", [0.1, 0.5])
def test_a_link_that_is_partly_back_is_not_said_to_be_at_zero(then):
    live, rates, first = outage_of_25_minutes(then)
    live.send(TIMES[first + 7 : first + 14], ["a"], rates[first + 7 : first + 14])
    (alarm,) = live.engine.open_alarms()
    assert "at 0 bit/s" not in alarm.summary


def test_an_alarm_of_several_links_ends_when_the_last_came_back():
    rates, first = office(TIMES, 2), at(9, 10)
    rates[first : first + 5, 0] = rates[first : first + 8, 1] = 0
    assert [alarm.end - alarm.start for alarm in alarms_of(TIMES, rates, ["p:in", "p:out"])] == [8 * STEP]


def test_an_acknowledgement_can_be_withdrawn_and_lapses_when_the_alarm_turns_critical():
    live, rates, first = Live(), office(TIMES), at(9, 10)
    rates[first:] *= 0.5
    live.send(TIMES[: first + 4], ["a"], rates[: first + 4])
    (alarm,) = live.engine.open_alarms()
    states = [live.do(commands.Acknowledge, alarm.id, undo).alarms[0].acknowledged for undo in (False, True, False)]
    (worse,) = live.send(TIMES[first + 4 : first + 5], ["a"], 0 * rates[:1]).alarms
    assert (states, worse.severity, worse.acknowledged) == ([True, False, True], "critical", False)
    assert live.do(commands.Acknowledge, alarm.id).alarms[0].acknowledged


def test_a_backfill_that_sends_nothing_for_an_hour_is_dropped():
    live = Live()
    live.do(commands.StartBackfill)
    live.wait(59 * MINUTE)
    assert any(name.startswith("backfill.") for name in live.engine.snapshot().arrays)
    live.wait(2 * MINUTE)
    with pytest.raises(NotFoundError, match="no backfill"):
        live.engine.apply(commands.FinishBackfill(MONDAY))
