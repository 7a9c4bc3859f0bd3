"""Which series share a link, from the wire to the rates."""

import numpy as np
import pytest

from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.series.origins import MOST_PROBLEMS
from linkdrift.engine.snapshot import Snapshot
from linkdrift.ingest.mapping import MappingRule
from linkdrift.model.names import unsplit
from linkdrift.model.origin import labels_in, origin_of
from tests.service.ingest.polling import (
    DELIVERIES,
    PROTOCOLS,
    STEP,
    Service,
    all_at_once,
    by_poll,
    in_changing_order,
    one_by_one,
    polls,
    series_by_series,
)
from tests.service.ingest.senders import NOW

PORT = {"instance": "r1", "ifName": "e0", "ifIndex": "2", "job": "snmp"}
SECOND_PORT = PORT | {"ifIndex": "3"}
SITE_A, SITE_B = PORT | {"site": "a"}, PORT | {"site": "b"}
LINK, BY_INDEX, BY_SITE = "r1/e0:in", "r1/e0~ifIndex=3:in", "r1/e0~site=b:in"
TURNS = range(30)
PAIRS = pytest.mark.parametrize(
    ("first", "second", "split"), [(PORT, SECOND_PORT, BY_INDEX), (SITE_A, SITE_B, BY_SITE)], ids=["index", "site"]
)


@PAIRS
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize(("start", "offset"), [(7 * 10**12, 0), (10**9, 17_000), (10**12 + 10**10, 55_000)])
def test_two_live_series_are_two_links(first, second, split, protocol, delivery, start, offset):
    service = Service(protocol)
    service.send(delivery(polls(first, 5e6, TURNS), polls(second, 2e7, TURNS, start, offset)))
    assert service.levels() == {LINK: 5e6, split: 2e7}
    assert len(service.rates(LINK)) == 29
    assert len(service.rates(split)) >= 26
    (problem,) = service.engine.problems()
    assert problem.startswith("r1/e0 is the name of different series")
    assert split.removesuffix(":in") in problem


@PAIRS
@pytest.mark.parametrize("delivery", [by_poll, one_by_one, in_changing_order])
def test_a_later_series_never_takes_the_name_even_after_a_restart(first, second, split, delivery):
    service = Service()
    service.send(delivery(polls(second, 2e7, range(10, 20), 10**13), polls(first, 5e6, range(20))))
    service.restart()
    service.send(delivery(polls(second, 2e7, range(20, 40), 10**13), polls(first, 5e6, range(24, 40))))
    assert service.levels() == {LINK: 5e6, split: 2e7}


def test_of_two_that_begin_together_the_lower_index_keeps_the_name():
    service = Service()
    service.send(by_poll(polls(PORT | {"ifIndex": "10"}, 2e7, TURNS, 10**13), polls(PORT, 5e6, TURNS)))
    assert service.levels() == {LINK: 5e6, "r1/e0~ifIndex=10:in": 2e7}


@PAIRS
def test_a_series_whose_queue_was_held_up_gets_its_link_back(first, second, split):
    service = Service()
    service.send(by_poll(polls(first, 5e6, range(20))))
    service.send(by_poll(polls(second, 2e7, [21], 10**13)))
    service.send(by_poll(polls(first, 5e6, range(20, 40)), polls(second, 2e7, range(22, 40), 10**13)))
    assert service.levels() == {LINK: 5e6, split: 2e7}


@PAIRS
def test_all_of_a_port_goes_the_same_way(first, second, split):
    service = Service()

    def port(labels, rate, speed, alias):
        start, labels = int(rate * 1e6), labels | {"ifAlias": alias}
        return [
            polls(labels, rate, TURNS, start),
            polls(labels, 2 * rate, TURNS, start, name="ifHCOutOctets"),
            polls(labels, 0, TURNS, speed, name="ifHighSpeed"),
        ]

    a_in, a_out, a_speed = port(first, 5e6, 1000, "to a")
    b_in, b_out, b_speed = port(second, 2e7, 10_000, "to b")
    service.send(one_by_one(a_in, b_out, b_in, a_out, a_speed, b_speed))
    outs = LINK.replace(":in", ":out"), split.replace(":in", ":out")
    assert service.levels() == {LINK: 5e6, outs[0]: 1e7, split: 2e7, outs[1]: 4e7}
    views = [service.engine.find(link, "bytes") for link in (LINK, split)]
    assert [(view.alias, round(view.capacity_bps, -6)) for view in views] == [("to a", 1e9), ("to b", 1e10)]


@pytest.mark.parametrize("label", ["site", "ifIndex"])
@pytest.mark.parametrize("stagger", [0, 1000])
def test_many_series_of_one_name(label, stagger):
    service = Service()
    series = [polls(PORT | {label: str(k)}, k * 1e6, range(12), k * 10**12, k * stagger) for k in range(1, 41)]
    service.send(by_poll(*series))
    assert service.levels() == {LINK: 1e6} | {f"r1/e0~{label}={k}:in": k * 1e6 for k in range(2, 41)}
    assert "38 others likewise" in service.engine.problems()[0]


def test_a_split_series_that_is_relabelled_keeps_its_link():
    service = Service()
    for job, turns in (("old", range(10)), ("new", range(10, 20))):
        ports = PORT | {"job": job}, SECOND_PORT | {"job": job}
        service.send(by_poll(polls(ports[1], 2e7, turns, 10**13), polls(ports[0], 5e6, turns)))
    assert service.levels() == {LINK: 5e6, BY_INDEX: 2e7}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize(
    ("one", "other", "offset"),
    [
        ({"replica": "a"}, {"replica": "b"}, 200),
        ({"replica": "a", "pod": "p-0"}, {"replica": "b", "pod": "p-1"}, 20_000),
        ({"prometheus": "a"}, {"prometheus": "b"}, 200),
        ({"prometheus": "a"}, {"prometheus": "b"}, 55_000),
        ({"host": "poller1"}, {"host": "poller2"}, 0),
    ],
)
def test_two_pollers_of_one_counter_are_one_link(protocol, delivery, one, other, offset):
    service = Service(protocol)
    service.send(delivery(polls(PORT | one, 5e6, TURNS), polls(PORT | other, 5e6, range(40), offset=offset)))
    assert (service.levels(), service.engine.problems()) == ({LINK: 5e6}, [])
    assert len(service.rates(LINK)) >= 38


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("delivery", [one_by_one, series_by_series])
def test_two_pollers_agree_through_bursts_and_reboots(seed, delivery):
    random = np.random.default_rng(seed)
    rises = np.exp(random.normal(10, 3, 900)) * (random.random(900) < 0.5)
    counts = np.concatenate([part.cumsum() for part in np.split(rises, [301, 602])]).astype(int)
    samples = [(NOW + i * STEP // 3, "ifHCInOctets", PORT | {"host": str(i % 3)}, int(c)) for i, c in enumerate(counts)]
    service = Service()
    service.send(delivery(samples[::3], samples[1::3]))
    assert (service.links(), service.engine.problems()) == ({LINK}, [])


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("delivery", [by_poll, all_at_once])
@pytest.mark.parametrize(
    ("change", "start", "lost"),
    [
        ({"job": "other"}, 10**12, 0),
        ({"ifAlias": "new"}, 10**12, 0),
        ({"ifIndex": "9"}, 10**12, 0),
        ({"ifIndex": "9"}, -(4 * 10**9), 1),  # a reboot
        ({"job": "moved"}, 10**12 + 10**11, 1),  # another collector, whose counter has another zero
    ],
)
def test_a_successor_goes_on_with_the_link(protocol, delivery, change, start, lost):
    service = Service(protocol)
    service.send(delivery(polls(PORT, 5e6, range(15)), polls(PORT | change, 5e6, range(15, 30), start)))
    assert (service.levels(), service.engine.problems(), service.alarms) == ({LINK: 5e6}, [], [])
    assert len(service.rates(LINK)) == 29 - lost


def test_an_index_that_changes_back_and_forth_and_an_old_series_that_comes_late():
    service = Service()
    spells = [polls(PORT | {"ifIndex": str(2 + k % 2)}, 5e6, range(5 * k, 5 * k + 5)) for k in range(6)]
    service.send(by_poll(*spells))
    service.send([spells[4]])
    assert (service.levels(), service.engine.problems()) == ({LINK: 5e6}, [])


def test_a_renumbering_after_the_sender_s_clock_was_set_back_is_no_clash():
    service, later = Service(), 10**12 + 10**11
    service.send(by_poll(polls(PORT, 5e6, range(60))))
    service.send(by_poll(polls(PORT, 5e6, range(10, 15), later), polls(SECOND_PORT, 5e6, range(15, 30), later)))
    assert service.links() == {LINK}


def test_a_label_that_changes_at_every_poll_loses_nothing_and_fills_no_memory():
    service = Service()
    service.send(by_poll(*(polls(PORT | {"uptime": str(turn)}, 5e6, [turn]) for turn in range(4300))))
    assert service.levels() == {LINK: 5e6}
    assert len(service.rates(LINK)) >= 4280
    assert len(service.engine.snapshot().document) < 40_000


@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize("job", ["snmp", "another"])
@pytest.mark.parametrize("narrow_first", [False, True])
def test_a_counter_s_two_widths_are_one_link(delivery, job, narrow_first):
    service = Service()
    twins = [polls(PORT, 5e6, TURNS), polls(PORT | {"job": job}, 5e6, TURNS, name="ifInOctets", modulus=2**32)]
    service.send(delivery(*twins[:: -1 if narrow_first else 1]))
    assert (service.levels(), service.engine.problems()) == ({LINK: 5e6}, [])


@PAIRS
@pytest.mark.parametrize("widths", [("ifInOctets",), ("ifInOctets", "ifHCInOctets"), ("ifHCInOctets", "ifInOctets")])
def test_narrow_counters_are_told_apart_too(first, second, split, widths):
    service = Service()
    series = [
        polls(labels, rate, TURNS, start, name=name, modulus=2**64 if "HC" in name else 2**32)
        for name in widths
        for labels, rate, start in ((first, 1e6, 10**12), (second, 3e6, 7 * 10**12))
    ]
    service.send(by_poll(*series))
    assert service.levels() == {LINK: 1e6, split: 3e6}


@pytest.mark.parametrize("order", [1, -1])
def test_a_store_that_knows_no_origins_keeps_the_series_that_it_was_following(order):
    service = Service()
    service.send(by_poll(polls(SITE_B, 5e6, range(10))))
    snapshot = service.engine.snapshot()
    arrays = {name: array for name, array in snapshot.arrays.items() if name != "feeds"}
    service.engine = Engine.restore(Snapshot(arrays, snapshot.document))
    series = polls(SITE_A, 2e7, range(12, 30), 10**13), polls(SITE_B, 5e6, range(12, 30))
    service.send(one_by_one(*series[::order]))
    assert service.levels() == {LINK: 5e6, "r1/e0~site=a:in": 2e7}


@PAIRS
def test_live_series_go_on_with_the_links_of_a_backfill(first, second, split):
    service = Service("matrix")
    service.do(commands.StartBackfill)
    service.send(all_at_once(polls(first, 5e6, TURNS), polls(second, 2e7, TURNS, 10**13)), commands.Backfill)
    service.do(commands.FinishBackfill)
    external, later = {"monitor": "main"}, range(30, 40)
    service.send(one_by_one(polls(second | external, 2e7, later, 10**13), polls(first | external, 5e6, later)))
    assert service.levels() == {LINK: 5e6, split: 2e7}


def test_a_backfill_names_split_links_as_the_live_engine_does():
    service, later = Service("matrix"), range(30, 40)
    service.send(one_by_one(polls(SECOND_PORT, 2e7, later, 10**13), polls(PORT, 5e6, later)))
    service.do(commands.StartBackfill)
    service.send(all_at_once(polls(PORT, 5e6, TURNS), polls(SECOND_PORT, 2e7, TURNS, 10**13)), commands.Backfill)
    service.do(commands.FinishBackfill)
    assert service.levels() == {LINK: 2e7, "r1/e0~ifIndex=2:in": 5e6}


def test_live_points_follow_the_splits_of_an_earlier_backfill():
    service, later = Service("matrix"), range(len(TURNS), len(TURNS) + 10)
    service.do(commands.StartBackfill)
    service.send(all_at_once(polls(PORT, 5e6, TURNS), polls(SECOND_PORT, 2e7, TURNS, 10**13)), commands.Backfill)
    service.do(commands.FinishBackfill)
    before = service.levels()
    service.send(one_by_one(polls(SECOND_PORT, 2e7, later, 10**13), polls(PORT, 5e6, later)))
    assert service.levels() == before
    assert sorted(before.values()) == [5e6, 2e7]


@pytest.mark.parametrize("count", [0, 12345])
def test_both_widths_reach_the_grid_while_the_wide_one_is_stuck(count):
    service, narrow = Service(), polls(PORT | {"job": "another"}, 1e6, TURNS, name="ifInOctets", modulus=2**32)
    service.send(by_poll(polls(PORT, 0, TURNS, count), narrow))
    assert service.links() == {LINK}
    assert service.engine._registry.feeds["rival"][0] == 0


@pytest.mark.parametrize("offset", [0, 20_000])
def test_two_counters_with_the_very_same_labels_are_reported(offset):
    service = Service()
    service.send(one_by_one(polls(PORT, 5e6, TURNS, 10**13), polls(PORT, 2e7, TURNS, offset=offset)))
    (problem,) = service.engine.problems()
    assert problem.startswith("r1/e0 gets the readings of two counters whose labels are the same")
    assert service.rates(LINK)[-15:] == pytest.approx(5e6)
    service.send(by_poll(polls(PORT, 5e6, range(30, 80), 10**13)))
    assert service.engine.problems() == []


def test_a_rule_that_gives_two_series_one_link():
    service = Service(rules=[MappingRule(name="rx", link="{circuit}", kind="rate")])
    queues = [
        polls({"circuit": "wan", "queue": queue}, 0, TURNS, rate, name="rx") for queue, rate in (("a", 5), ("b", 9))
    ]
    service.send(by_poll(*queues))
    assert service.levels() == {"wan": 5, "wan~queue=b": 9}
    assert "put {queue} in a [[mappings]] rule's link" in service.engine.problems()[0]


def test_names_that_are_borrowed_from_other_series():
    def scrape(turns, site, names):
        device = {"instance": "r1", "site": site}
        return [
            series
            for index, (name, rate) in names.items()
            for series in (
                polls(device | {"ifIndex": index}, rate, turns, int(rate * 1e6)),
                polls(device | {"ifIndex": index, "ifName": name}, 0, turns, 1, name="ifName"),
            )
        ]

    service = Service()
    service.send(by_poll(*scrape(range(10), "a", {"1": ("e0", 1e6)}), *scrape(range(10), "b", {"1": ("e1", 2e6)})))
    assert service.levels() == {LINK: 1e6, "r1/e1:in": 2e6}
    # After a renumbering, the new index is named before the old one is.
    e0, e0_name, e5, e5_name = scrape(range(10, 20), "a", {"7": ("e0", 1e6), "1": ("e5", 3e6)})
    service.send(one_by_one(e0_name, e0, e5, e5_name))
    assert service.levels() == {LINK: 1e6, "r1/e1:in": 2e6, "r1/e5:in": 3e6}


def test_problems_are_bounded_and_go_with_their_links():
    service = Service()
    ports = [{"ifName": f"e{k}"} for k in range(MOST_PROBLEMS + 5)]
    service.send(by_poll(*(polls(labels | port, 1e6, range(3)) for port in ports for labels in (PORT, SECOND_PORT))))
    assert service.engine.problems()[MOST_PROBLEMS:] == ["Also split, and not listed: 5 ports."]
    for port in ports:
        service.do(commands.DeleteLink, f"r1/{port['ifName']}~ifIndex=3:in")
    service.restart()
    assert service.engine.problems() == []


def test_a_series_that_finds_no_room_is_refused():
    service = Service(max_series=1)
    receipt = service.send(by_poll(polls(PORT, 5e6, TURNS), polls(SECOND_PORT, 2e7, TURNS, 10**13)))
    assert (service.levels(), receipt.accepted) == ({LINK: 5e6}, 1)
    assert "limits.series" in receipt.rejected[0][1]


def test_a_site_that_goes_is_missed_by_itself():
    service = Service()
    ports = [{"ifName": name} for name in ("e0", "e1")]
    sites = (SITE_A, TURNS, 10**12), (SITE_B, range(20), 10**13)
    service.send(by_poll(*(polls(site | port, 1e6, turns, start) for site, turns, start in sites for port in ports)))
    (alarm,) = service.do(commands.Tick).alarms
    assert (alarm.kind, alarm.severity, alarm.links) == ("silent", "critical", (BY_SITE, "r1/e1~site=b:in"))


@pytest.mark.parametrize(
    ("link", "whole"),
    [("r1/e0~site=b~ifIndex=3:in", LINK), ("wan~queue=", "wan"), ("a~b:in", "a~b:in"), ("~a=b", "~a=b")],
)
def test_unsplit(link, whole):
    assert unsplit(link) == whole


def test_long_labels_make_a_short_origin_that_still_differs():
    labels = {f"label{k}": "x" * 4000 for k in range(60)} | {"site": "a"}
    origins = {origin_of(labels | {"label59": "x" * 4000 + end}) for end in "ab"}
    assert [(len(origin) < 450, labels_in(origin)["site"]) for origin in origins] == [(True, "a")] * 2
