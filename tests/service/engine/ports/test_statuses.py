"""Statuses that the traffic refutes, and statuses that come before or after their counters."""

import itertools

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.grid.state import MOST_CHANGES
from linkdrift.engine.ports.doubts import MOST_LISTED
from linkdrift.engine.ports.placing import place_points
from linkdrift.engine.series.registry import Registry
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.times import HOUR, MINUTE
from tests.service.engine.ports.polls import IN, OUT, PACKETS, SERIES, Port, counts, polls, stream, wave
from tests.service.engine.traffic import MONDAY, STEP, Live


def traffic(flowing, step=300, phase=0):
    rates = wave(len(flowing), 5e6, step) * flowing
    both = ((rates, IN), (rates / 800, PACKETS))
    return polls(*(stream(Kind.COUNTER, counts(each, step), step, series, phase=phase) for each, series in both))


def statuses(admin, oper=None, step=300, phase=0):
    both = ((Kind.ADMIN_UP, admin), (Kind.OPER_UP, admin if oper is None else oper))
    return polls(*(stream(kind, values, step, phase=phase) for kind, values in both))


def spells(*lengths):
    """Ones and zeros in turn."""
    return np.concatenate([np.full(length, 1 - number % 2) for number, length in enumerate(lengths)])


@pytest.mark.parametrize("step", [15, 300])
@pytest.mark.parametrize("since", [0, 200])
@pytest.mark.parametrize(
    ("kinds", "word"), [([Kind.OPER_UP], "dormant"), ([Kind.ADMIN_UP], "shut"), ([Kind.ADMIN_UP, Kind.OPER_UP], "shut")]
)
def test_down_while_traffic_flows_raises_nothing_and_hides_no_outage(step, since, kinds, word):
    said = [stream(kind, spells(since, 350 - since, 10), step) for kind in kinds]
    points = polls(*said, traffic(spells(300, 10, 50), step))
    before_the_outage = points["time"] < MONDAY + 300 * step * 1000
    port = Port().take(points[before_the_outage])
    assert port.told == []
    assert word in port.problem
    assert np.nanmax(port.history()["score"]) < 3
    port.restart().take(points[~before_the_outage])
    assert (port.told, port.engine.problems()) == ([("outage", "recovered")], [])


def test_a_status_that_flickers_over_steady_traffic_raises_nothing():
    assert Port().take(polls(statuses([1] * 300, spells(*[3] * 100)), traffic(np.ones(300)))).told == []


@pytest.mark.parametrize("left", [0, 0.3, 0.95])
def test_a_port_that_goes_down_within_a_poll_is_told_at_the_next(left):
    port = Port().take(polls(statuses([1] * 102, spells(100, 2)), traffic([*[1] * 100, left, 0])))
    assert [(alarm.kind, alarm.start) for alarm in port.alarms] == [("down", MONDAY + 101 * STEP)]


def test_a_trickle_on_a_shut_port_does_not_refute_it():
    port = Port().take(polls(statuses(spells(100, 100)), traffic([1] * 100 + [0.03] * 50 + [0] * 50)))
    assert (port.told, port.engine.problems()) == ([], [])


def apart(said, measured, lead, since):
    """From a time on, the statuses arrive so long before their counters."""
    points = np.concatenate((measured, said))
    is_word, delayed = points["kind"] >= Kind.CAPACITY, points["time"] >= since
    arrival = points["time"] + delayed * np.where(is_word, max(-lead, 0), max(lead, 0))
    return points[np.argsort(arrival, kind="stable")]


@pytest.mark.parametrize("lead", [-HOUR, 0, HOUR])
@pytest.mark.parametrize(("step", "phase"), [(300, 0), (300, 130), (60, 0), (15, 7)])
@pytest.mark.parametrize("since", [50, 100])
def test_a_port_shut_on_purpose_never_pages(lead, step, phase, since):
    up = spells(100, 300)
    points = apart(statuses(up, step=step, phase=phase), traffic(up, step, phase), lead, MONDAY + since * step * 1000)
    port = Port().take(points, 1)
    assert (port.told, port.engine.problems()) == ([], [])
    assert len(port.history()) == len(port.history(PACKETS)) == 399


@pytest.mark.parametrize("lead", [-HOUR, HOUR])
def test_an_outage_before_a_shutdown_is_not_judged_by_it(lead):
    said, measured = statuses(spells(108, 20)), traffic(spells(100, 28))
    in_order, port = Port().take(polls(said, measured)), Port().take(apart(said, measured, lead, MONDAY + 4 * HOUR), 1)
    assert port.told == in_order.told == [("outage", "shut_down")]
    assert port.alarms[0].start == in_order.alarms[0].start


def test_statuses_that_are_ahead_give_the_same_scores_after_a_restart():
    up = spells(100, 3, 4, 3, 40)
    said, measured = statuses(up), traffic(up)
    port = Port().take(said).restart().take(measured)
    assert port.history().tobytes() == Port().take(polls(said, measured)).history().tobytes()
    assert port.told == []


def test_more_changes_than_are_kept_cost_the_operational_status_first():
    admin, oper = spells(150, 20), spells(100, *[1] * 4 * MOST_CHANGES, 10, 20)
    port = Port().take(statuses(admin, oper)).take(traffic(admin))
    assert (port.told, np.nanmax(port.history()["score"]) < 3) == ([], True)


@pytest.mark.parametrize("kind", [Kind.COUNTER, Kind.RATE])
def test_a_word_that_is_sent_only_once_and_late_ends_the_alarm_at_once(kind):
    up = spells(100, 12)
    measured = traffic(up) if kind == Kind.COUNTER else stream(kind, wave(112, 5e6) * up)
    port = Port().take(polls(statuses([1]), measured))
    assert port.told == [("outage", None)]
    assert port.take(stream(Kind.ADMIN_UP, [0], first=100)).told == [("outage", "shut_down")]


def test_a_late_shutdown_does_not_end_a_later_outage():
    port = Port().take(polls(statuses([1]), traffic(spells(110, 5))))
    assert port.take(stream(Kind.ADMIN_UP, [0, 1], first=100)).told == [("outage", None)]


def test_a_status_that_has_stopped_coming_delays_no_outage_by_more_than_a_poll():
    port = Port().follow(polls(statuses([1] * 100), traffic(spells(100, 3))))
    assert port.told == [("outage", None)]


def test_packets_stored_by_an_earlier_release_learn_of_a_shutdown():
    before, after = np.split(polls(statuses(spells(100, 10)), traffic(spells(100, 10))), [200])
    snapshot = Port().take(before).engine.snapshot()
    for name in ("partner", "port_key", "words"):
        snapshot.arrays["grid"][name] = 0
    port = Port()
    port.engine = Engine.restore(snapshot)
    assert port.take(after).told == []
    assert port.history(PACKETS)["rate"][-10:].tolist() == [0] * 10


def test_backfilled_packets_learn_of_a_shutdown():
    before, after = np.split(polls(statuses(spells(100, 10)), traffic(spells(100, 10))), [200])
    port = Port().take(stream(Kind.RATE, [1], series=OUT), now=int(before["time"][-1]))
    port.do(commands.StartBackfill)
    port.do(commands.Backfill, Batch(*map(list, zip(*SERIES, strict=True)), [""] * len(SERIES), before))
    port.do(commands.FinishBackfill)
    assert port.take(after).told == []
    assert port.history(PACKETS)["rate"][-10:].tolist() == [0] * 10


def test_a_deleted_series_leaves_its_status_to_no_other():
    port = Port().take(polls(statuses([0] * 5), traffic(np.zeros(5))))
    port.do(commands.DeleteLink, SERIES[IN][0])
    rates = wave(60, 1e3)[:, None] * spells(50, 10)[:, None]
    port.do(commands.Ingest, batch_of(MONDAY - HOUR * 6 + np.arange(60) * STEP, ["other"], rates, "packets"))
    assert port.told == [("outage", None)]


@pytest.mark.parametrize("seed", range(4))
def test_batches_change_nothing(seed):
    random = np.random.default_rng(seed)
    admin, oper, flowing = (spells(60, *random.integers(1, 20, 200))[:400] for _ in range(3))
    speeds = stream(Kind.CAPACITY, random.choice([1e7, 4.2e7, 1e9], 40).repeat(10))
    points = polls(*[statuses(admin, oper), traffic(flowing), speeds][:: 1 - 2 * (seed % 2)])
    whole, cut = Port(is_partition=True).take(points), Port(is_partition=True)
    for start, stop in itertools.pairwise([0, *np.unique(random.integers(1, len(points), 50)), len(points)]):
        cut.take(points[start:stop], now=whole.now).restart()
    assert whole.symptoms == cut.symptoms != []
    assert whole.history().tobytes() == cut.history().tobytes()


def fleet(ports, polls_of_each):
    """Each port in both directions, with a speed that its traffic passes."""
    links = [f"r{number // 2}/eth0:{('in', 'out')[number % 2]}" for number in range(2 * ports)]
    points = np.zeros((polls_of_each, len(links), 2), POINT)
    points["time"] = MONDAY + np.arange(polls_of_each)[:, None, None] * MINUTE
    points["series"], points["kind"] = np.arange(len(links))[:, None], (Kind.CAPACITY, Kind.RATE)
    points["value"] = 1e7
    return Batch(links, [BYTES] * len(links), [""] * len(links), points.reshape(-1))


def test_doubts_are_listed_once_for_each_port_and_the_rest_are_counted():
    live = Live()
    live.do(commands.Ingest, fleet(MOST_LISTED + 15, 5))
    *listed, rest = live.engine.problems()
    assert [problem.split()[0] for problem in listed] == [f"r{number}/eth0" for number in range(MOST_LISTED)]
    assert rest == "15 more ports have more traffic than the reported speed allows."


def test_changes_of_speed_do_not_cut_a_poll_into_pieces():
    batch, registry = fleet(1000, 3), Registry()
    batch.points["value"] += np.arange(len(batch)) * 1000
    rows = registry.add(batch.links, batch.metrics, batch.sources, MONDAY)[batch.points["series"]]
    lots = list(place_points(registry, rows, batch.points, MONDAY, np.zeros(64, np.int64)))
    assert [len(intervals) for _, _, intervals, _ in lots] == [6000]
