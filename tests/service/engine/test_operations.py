"""The wall clock, and what an operator can do."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands, grid
from linkdrift.engine.commands import Silence
from linkdrift.engine.engine import Engine
from linkdrift.model.config import EngineConfig, Network, Profile, Tuning
from linkdrift.model.errors import NotFoundError
from linkdrift.model.names import series_id
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from tests.service.engine.traffic import STEP, Live, at, office, timeline

TIMES = timeline(12)
LINKS = ["a", "b", "c"]
WARM = at(9)


@pytest.fixture
def rates():
    return office(TIMES, 3)


@pytest.fixture
def live(rates):
    live = Live()
    live.send(TIMES[:WARM], LINKS, rates[:WARM])
    return live


def test_a_score_is_provisional_until_the_wait_for_late_points_is_over(live, rates):
    assert len(live.send(TIMES[WARM : WARM + 1], LINKS[:2], rates[WARM : WARM + 1, :2]).scored) == 0
    view = live.engine.find("a", "bytes")
    assert (view.final, view.warming, view.points, view.warm_up) == (False, False, WARM + 1, 1)
    assert len(live.wait(10 * SECOND).scored) == 0
    assert len(live.wait(MINUTE).scored) == 2
    assert live.engine.find("a", "bytes").final
    late = live.send(TIMES[WARM : WARM + 1], LINKS[2:], rates[WARM : WARM + 1, 2:])
    assert (late.receipt.accepted, len(late.scored)) == (1, 1)


def test_a_series_is_listed_from_its_first_point():
    live = Live()
    live.send(TIMES[:1], ["a"], np.array([[5.0]]))
    (view,) = live.engine.ranked()
    assert (view.step, view.warming, view.latest["rate"], view.latest["time"]) == (None, True, 5, TIMES[0])


def test_a_link_that_stops_reporting_is_silent_until_it_is_back(live, rates):
    for row in range(WARM, WARM + 6):
        live.send(TIMES[row : row + 1], LINKS[:2], rates[row : row + 1, :2])
        live.wait(MINUTE)
    (alarm,) = live.engine.open_alarms()
    assert (alarm.kind, alarm.severity, alarm.links) == ("silent", "warning", ("c",))
    (ended,) = live.send(TIMES[WARM + 6 : WARM + 7], LINKS, rates[WARM + 6 : WARM + 7]).alarms
    assert (ended.id, ended.end, ended.end_reason) == (alarm.id, TIMES[WARM + 6], "recovered")


def test_a_collector_that_stops_is_one_alarm():
    live = Live()
    for row in range(6):
        for device in range(20):
            links = [f"r{device}/eth{port}:in" for port in range(50)]
            live.now = int(TIMES[row]) + device * 14 * SECOND
            live.send(TIMES[row : row + 1], links, np.ones((1, 50)), source=f"r{device}")
    for _ in range(200):
        live.wait(10 * SECOND)
    (alarm,) = live.alarms
    assert (alarm.kind, alarm.severity, len(alarm.links)) == ("silent", "critical", 1000)
    assert "999 other links" in alarm.summary


def test_time_while_the_service_was_down_is_not_silence(live):
    live.now += DAY
    live.do(commands.Resume)
    assert live.wait(MINUTE).alarms == []
    assert [alarm.kind for alarm in live.wait(HOUR).alarms] == ["silent"]


def test_a_maintenance_window_raises_nothing_and_teaches_nothing(live, rates):
    live.do(commands.AddSilence, Silence("s", ("a",), int(TIMES[at(9, 8)]), int(TIMES[at(9, 20)])))
    usual = rates[at(9, 20), 0]
    rates[at(9, 8) : at(9, 20), 0] *= 0.3
    live.send(TIMES[WARM:], LINKS, rates[WARM:])
    assert live.alarms == []
    assert live.scored(TIMES, LINKS)["expected"][at(9, 20), 0] == pytest.approx(usual, rel=0.1)


@pytest.fixture
def outage(live, rates):
    rates[WARM:, 0] = 0
    live.send(TIMES[WARM : WARM + 5], LINKS, rates[WARM : WARM + 5])
    (alarm,) = live.engine.open_alarms()
    return alarm


def test_an_open_alarm_can_be_silenced_and_acknowledged(live, outage):
    assert live.do(commands.AddSilence, Silence("s", ("a*",), live.now, live.now + HOUR)).alarms[0].silenced
    assert not live.do(commands.RemoveSilence, "s").alarms[0].silenced
    assert live.do(commands.Acknowledge, outage.id).alarms[0].acknowledged


@pytest.mark.parametrize("left", [0, 0.1])
def test_an_accepted_level_is_not_reported_again(live, rates, left):
    rates[WARM:, 0] *= left
    live.send(TIMES[WARM : WARM + 12], LINKS, rates[WARM : WARM + 12])
    live.do(commands.AcceptAsNormal, live.engine.open_alarms()[0].id)
    live.send(TIMES[WARM + 12 :], LINKS, rates[WARM + 12 :])
    assert [alarm.end_reason for alarm in live.alarms] == ["accepted"]


def test_reset_and_delete(live, rates, outage):
    assert live.do(commands.ResetLink, "a").alarms[0].end_reason == "reset"
    assert live.engine.find("a", "bytes").warming
    assert live.do(commands.DeleteLink, "b").forgotten == [series_id("b", "bytes")]
    assert sorted(view.link for view in live.engine.ranked()) == ["a", "c"]
    live.send(TIMES[WARM + 5 :], LINKS, rates[WARM + 5 :])
    assert live.engine.find("b", "bytes").points == len(TIMES) - WARM - 5
    assert len(live.alarms) == 1


@pytest.mark.parametrize(
    "command",
    [commands.ResetLink, commands.DeleteLink, commands.Acknowledge, commands.AcceptAsNormal, commands.RemoveSilence],
)
def test_an_unknown_name_changes_nothing(live, command):
    before = live.engine.snapshot().document
    with pytest.raises(NotFoundError, match="nope"):
        live.do(command, "nope")
    assert live.engine.snapshot().document == before


def test_links_long_gone_expire_and_their_room_is_used_again(live, rates):
    size = sum(array.nbytes for array in live.engine.snapshot().arrays.values())
    live.wait(DAY)
    outcome = live.wait(30 * DAY)
    assert (len(outcome.forgotten), len(live.engine), outcome.alarms[0].end_reason) == (3, 0, "expired")
    live.send(TIMES[:20] + 50 * DAY, ["x", "y", "z"], rates[:20])
    assert sum(array.nbytes for array in live.engine.snapshot().arrays.values()) == size


def test_series_past_the_limit_are_rejected(rates):
    receipt = Live(EngineConfig(max_series=2)).send(TIMES[:2], LINKS, rates[:2]).receipt
    assert (receipt.accepted, [index for index, _ in receipt.rejected]) == (4, [2, 5])
    assert "limits.series" in receipt.rejected[0][1]


def test_new_settings_keep_what_was_learned(live, rates):
    profile = Profile(links=["a"], alarm_on="rises")
    live.do(commands.Configure, EngineConfig(profiles=(profile,), networks=(Network(name="n", links=["a", "b"]),)))
    rates[at(10, 12) : at(10, 13), :2] *= 0.6
    live.send(TIMES[WARM:], LINKS, rates[WARM:])
    assert [alarm.links for alarm in live.alarms] == [("b",)]
    assert live.engine.members("n", "bytes") == ["a", "b"]


def test_a_new_time_zone_keeps_the_daily_shape(live, rates):
    live.do(commands.Configure, EngineConfig(defaults=Tuning(timezone="Asia/Tokyo")))
    live.send(TIMES[WARM : at(11)], LINKS, rates[WARM : at(11)])
    assert live.alarms == []


def test_a_new_step_keeps_the_daily_shape(live):
    times = timeline(2, MINUTE, int(TIMES[WARM - 1]) + MINUTE)
    live.send(times, LINKS, office(times, 3, seed=1))
    assert live.engine.find("a", "bytes").step == MINUTE != STEP
    assert live.alarms == []


def test_a_backfill_warms_live_series_and_pages_nobody(rates):
    live = Live()
    rates[at(5) : at(5, 1), 1] = 0
    live.send(TIMES[WARM - 3 : WARM], LINKS[:2], rates[WARM - 3 : WARM, :2])
    for _ in range(2):
        live.do(commands.StartBackfill)
        live.do(commands.Backfill, batch_of(TIMES[:WARM], LINKS, rates[:WARM]))
        live.engine = Engine.restore(live.engine.snapshot())
        live.do(commands.FinishBackfill)
    assert [(alarm.kind, alarm.backfilled) for alarm in live.alarms] == [("outage", True)]
    assert sum(len(outcome.scored) for outcome in live.outcomes) == 3 * WARM
    assert [(view.warm_up, view.warming) for view in live.engine.ranked()] == [(1, False)] * 3
    rates[at(9, 12) : at(9, 13), 0] *= 0.6
    live.send(TIMES[WARM:], LINKS, rates[WARM:])
    assert [(alarm.links, alarm.backfilled) for alarm in live.alarms[1:]] == [(("a",), False)]


def test_a_dead_link_keeps_the_highest_score(live, outage):
    first = live.engine.ranked()[0]
    assert (first.link, first.latest["score"]) == ("a", 10)


def test_an_outcome_says_what_became_of_each_point_in_the_order_of_the_batch(live, rates):
    rows = [WARM, WARM - 1, WARM - 50]
    batch = batch_of(TIMES[rows], LINKS[:1], rates[rows, :1])
    assert live.do(commands.Ingest, batch).statuses.tolist() == [grid.ACCEPTED, grid.DUPLICATE, grid.LATE]
