import random as plain_random

import msgspec
import numpy as np
import pytest

from benchmarks.large_fleet import large_fleet
from linkdrift.engine.fleet import cabling
from linkdrift.engine.fleet.cabling import BLANKS, Cabling, CablingState
from linkdrift.engine.fleet.messages import HOURLY, PortNews
from linkdrift.model.config import PortRule
from linkdrift.model.ports import Cabled, Evidence, Layer, Standing
from linkdrift.model.statements import Neighbour

FIRST = 490_000
SETTINGS, LLDP, ALIAS, COUNTERS = Evidence.SETTINGS, Evidence.LLDP, Evidence.ALIAS, Evidence.COUNTERS


def port(name, hears=(), **more):
    """It hears ports by their names, or pairs of a system and its texts."""
    heard = (each.split("/", 1) if isinstance(each, str) else each for each in hears)
    neighbours = tuple(Neighbour(0, name, system, tuple(texts)) for system, *texts in heard)
    return PortNews(name, *name.split("/", 1), neighbours=neighbours, **more)


def rule(name, peer):
    return PortRule(ports=(name,), peer=peer)


def restored(fleet, rules=()):
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(fleet.state()), type=CablingState)
    arrays = {name: table.copy() for name, table in fleet.arrays().items()}
    assert {name: (len(table), table.dtype) for name, table in arrays.items()} == {
        name: (state.rows, blank.dtype) for name, blank in BLANKS.items()
    }
    return Cabling(rules, state, arrays)


def hours_of(loads, first):
    names = [name for name, rates in loads.items() for _ in rates]
    hours = np.zeros(len(names), HOURLY)
    hours["hour"] = np.concatenate([first + np.arange(len(rates)) for rates in loads.values()])
    hours["rates"] = np.concatenate(list(loads.values()))
    return names, hours


class Network:
    """A `Cabling`, and what it has told the ports."""

    def __init__(self, *ports, rules=(), seed=0):
        self.fleet, self.told, self.hour, self.random = Cabling(rules), {}, FIRST, np.random.default_rng(seed)
        self.history = []
        self.describe(*ports)

    def describe(self, *ports):
        self.fleet.describe([port(each) if isinstance(each, str) else each for each in ports])
        return self.work()

    def work(self):
        while self.fleet.is_busy:
            for change in self.fleet.work():
                assert self.fleet.cable_of(change.port) == change.cable
                self.told[change.port] = change.cable
                self.history.append(change)
        return self.cables

    @property
    def cables(self):
        return {" ".join(sorted((name, cable.peer))) for name, cable in self.told.items() if cable.peer}

    def load(self, hours=48):
        cycle = np.exp(0.5 * np.sin(np.arange(hours) * np.pi / 12))[:, None]
        octets = 1e7 * cycle * self.random.lognormal(0, 0.1, (hours, 2))
        return np.stack([octets, octets / 800], axis=1)

    def near(self, load, noise=0.003):
        return load * self.random.lognormal(0, noise, (len(load), 1, 2))

    def far(self, load, noise=0.003):
        return self.near(load[..., ::-1], noise)

    def cable(self, near, far, hours=48):
        load = self.load(hours)
        return {near: load, far: self.far(load)}

    def carry(self, loads):
        """Hour by hour."""
        for hour in range(len(next(iter(loads.values())))):
            self.fleet.take_hours(*hours_of({name: rates[hour : hour + 1] for name, rates in loads.items()}, self.hour))
            self.hour += 1
            self.work()
        return self.cables


def test_counters_find_a_cable_in_half_a_day():
    net = Network("a/1", "b/1", "c/1")
    assert net.carry(net.cable("a/1", "b/1", 12) | {"c/1": net.load(12)}) == {"a/1 b/1"}
    assert net.told == {"a/1": Cabled("b/1", (COUNTERS,)), "b/1": Cabled("a/1", (COUNTERS,))}


def test_a_backfill_in_any_order_before_the_news_is_searched_in_one_step():
    net = Network()
    names, hours = hours_of(net.cable("a/1", "b/1"), FIRST)
    order = net.random.permutation(len(names))
    net.fleet.take_hours([names[index] for index in order], hours[order])
    net.fleet.describe([port("a/1"), port("b/1")])
    assert [change.port for change in net.fleet.work()] == ["a/1", "b/1"]
    assert not net.fleet.is_busy
    with pytest.raises(ValueError, match="1 ports were given for 96 hours"):
        net.fleet.take_hours(["a/1"], hours)


def test_a_lagging_device_is_matched_and_a_wrong_clock_blinds_nobody():
    net = Network("a/1", "b/1", "c/1")
    loads = net.cable("a/1", "b/1") | {"c/1": net.load()}
    for name, first, count in (("c/1", FIRST + 9000, 48), ("a/1", FIRST, 48), ("b/1", FIRST, 30)):
        net.fleet.take_hours(*hours_of({name: loads[name][:count]}, first))
        net.work()
    assert net.cables == {"a/1 b/1"}


@pytest.mark.parametrize(
    "far",
    [
        port("a/2"),
        port("b/1", standing=Standing(in_doubt=True)),
        port("b/1", standing=Standing(Layer.VIRTUAL)),
        port("b/1.5", standing=Standing(Layer.SUBINTERFACE)),
    ],
)
def test_counters_leave_alone_what_is_no_end(far):
    net = Network("a/1", far)
    assert net.carry(net.cable("a/1", far.name)) == set()


@pytest.mark.parametrize(("members", "difference"), [(2, 0.002), (4, 0.02), (4, 0.002), (16, 0.01), (4, 0)])
def test_members_of_a_bundle_are_told_apart_by_their_shares_or_not_at_all(members, difference):
    net = Network(*(f"{device}/{member}" for device in "ab" for member in range(members)))
    load, polling, loads = net.load(), net.near(np.ones((48, 1, 2)), 0.015), {}
    for member in range(members):
        loads[f"a/{member}"] = net.near(load, difference)
        loads[f"b/{member}"] = net.far(loads[f"a/{member}"] * polling, 0.0002)
    assert net.carry(loads) == {f"a/{member} b/{member}" for member in range(members) if difference}
    assert all(change.cable.peer[2:] == change.port[2:] for change in net.history)


def test_a_bundle_whose_in_and_out_are_alike_is_no_chain():
    net = Network("a/0", "a/1", "b/0", "b/1")
    load = net.load()[..., [0, 0]]
    loads = {f"a/{member}": net.near(load, 0.01) for member in range(2)}
    loads |= {f"b/{member}": net.far(loads[f"a/{member}"], 0.001) for member in range(2)}
    assert net.carry(loads) == {"a/0 b/0", "a/1 b/1"}


def test_uplinks_to_several_spines_are_told_apart_since_late_polls_cancel():
    net = Network(*(name for spine in range(4) for name in (f"leaf/{spine}", f"spine{spine}/0")))
    load, loads = net.load(), {}
    for spine in range(4):
        loads[f"leaf/{spine}"] = own = net.near(load, 0.015)
        moved = np.diff(net.random.normal(0, 0.007, (49, 1, 2)), axis=0)
        loads[f"spine{spine}/0"] = (own * (1 + moved))[..., ::-1]
    assert net.carry(loads) == {f"leaf/{spine} spine{spine}/0" for spine in range(4)}


def chain(net, devices):
    """Each device's port `l` faces the one before, and `r` the one after. The first and last are polled together."""
    load, loads = net.load(), {}
    for device in devices:
        own = net.near(load, 0.0001 if device in (devices[0], devices[-1]) else 0.005)
        loads |= {f"{device}/r": own, f"{device}/l": net.far(own, 0.0001)}
    return loads


@pytest.mark.parametrize(
    ("devices", "unmonitored", "cables"),
    [
        ("abc", ("a/l", "c/r"), {"a/r b/l", "b/r c/l"}),
        ("ab", ("a/l",), {"a/r b/l"}),
        ("ab", (), set()),
        ("abcd", ("a/l", "d/r"), set()),
    ],
)
def test_a_chain_is_resolved_only_where_its_order_is_forced(devices, unmonitored, cables):
    net = Network()
    loads = {name: rates for name, rates in chain(net, devices).items() if name not in unmonitored}
    net.describe(*loads)
    assert net.carry(loads) == cables


def test_a_chain_outlasts_the_silence_of_its_middle_and_is_mended_when_that_comes_late():
    net = Network("a/r", "b/l", "b/r", "c/l")

    def carry(*names):
        return net.carry({name: rates for name, rates in chain(net, "abc").items() if name in names})

    assert carry("a/r", "c/l") == {"a/r c/l"}
    assert carry("a/r", "b/l", "b/r", "c/l") == {"a/r b/l", "b/r c/l"}
    carry("a/r", "c/l")
    assert carry("a/r", "c/l") == {"a/r b/l", "b/r c/l"}


@pytest.mark.parametrize("members", [1, 2])
def test_parents_follow_their_members(members):
    net = Network()
    loads = {name: rates for n in range(members) for name, rates in net.cable(f"a/{n}", f"b/{n}").items()}
    net.describe(*(port(name, standing=Standing(bundle=f"{name[0]}/ae")) for name in loads))
    loads |= {f"{end}/ae": sum(rates for name, rates in loads.items() if name[0] == end) for end in "ab"}
    net.describe(*(port(name, standing=Standing(Layer.AGGREGATE, name)) for name in ("a/ae", "b/ae")))
    assert net.carry(loads) == {"a/ae b/ae", *(f"a/{n} b/{n}" for n in range(members))}
    assert net.told["a/ae"].evidence == (Evidence.WIRING, COUNTERS)


def test_parents_without_members_are_paired_by_their_counters():
    net = Network(port("a/ae", standing=Standing(Layer.AGGREGATE, "a/ae")), "b/po")
    assert net.carry(net.cable("a/ae", "b/po")) == {"a/ae b/po"}


def test_loss_failure_idleness_and_silence_erase_nothing():
    net = Network("a/1", "b/1", "c/1")
    net.carry(net.cable("a/1", "b/1"))
    for ours, theirs in ((1, 0.9), (1, 0), (0, 0), (1, np.nan)):
        loads = net.cable("a/1", "b/1", 60)
        net.carry({"a/1": ours * loads["a/1"], "b/1": theirs * loads["b/1"], "c/1": net.load(60)})
    net.carry({"a/1": net.load(100)})
    assert len(net.history) == 2


@pytest.mark.parametrize("is_old_peer_busy", [False, True])
def test_recabling_is_followed_within_two_days(is_old_peer_busy):
    net = Network("a/1", "b/1", "c/1")
    net.carry(net.cable("a/1", "b/1"))
    assert net.carry(net.cable("a/1", "c/1") | ({"b/1": net.load()} if is_old_peer_busy else {})) == {"a/1 c/1"}


def test_ends_that_are_long_busy_and_unrelated_are_parted():
    net = Network("a/1", "b/1")
    net.carry(net.cable("a/1", "b/1"))
    assert net.carry({"a/1": net.load(12), "b/1": net.load(12)}) == {"a/1 b/1"}
    assert net.carry({"a/1": net.load(), "b/1": net.load()}) == set()


def test_a_forgotten_port_frees_its_peer_and_its_row():
    net = Network("a/1", "b/1")
    net.carry(net.cable("a/1", "b/1"))
    net.fleet.forget(["b/1", "never/1"])
    net.describe("c/1")
    assert net.told["a/1"] == net.fleet.cable_of("b/1") == net.fleet.cable_of("c/1") == Cabled()
    assert net.fleet.state().rows == 2


def test_what_both_ends_remember_is_adopted():
    def remembering(name, peer, evidence=COUNTERS):
        return port(name, cable=Cabled(peer, (evidence,)))

    net = Network(remembering("a/1", "b/1"), remembering("a/2", "b/2"))
    assert net.history == []
    net.describe(remembering("b/1", "a/1"), "b/2", remembering("b/3", "x/1", SETTINGS))
    assert net.cables == {"a/1 b/1"}
    assert net.told["a/2"] == net.told["b/3"] == Cabled()


def test_settings_beat_lldp_which_beats_counters_which_beat_aliases():
    net = Network(port("a/e1", alias="to b e1"), port("b/e1", alias="a:e1"), "c/e1", "d/e1")
    assert net.told["a/e1"] == Cabled("b/e1", (ALIAS,))
    assert net.carry(net.cable("a/e1", "c/e1")) == {"a/e1 c/e1"}
    assert net.describe(port("d/e1", ["a/e1"])) == {"a/e1 d/e1"}
    for rules, cables in (
        ((rule("c/e1", "a/e1"),), {"a/e1 c/e1"}),
        ((rule("a/e1", "far/away"),), {"a/e1 far/away"}),
        ((rule("d/e1", ""),), {"a/e1 c/e1"}),
        ((rule("[bc]/e1", "a/e1"),), set()),
        ((), {"a/e1 d/e1"}),
    ):
        net.fleet.configure(rules)
        net.work()
        assert net.carry(net.cable("a/e1", "c/e1", 6)) == cables


def test_evidence_lists_all_that_agrees():
    net = Network(port("a/e1", ["b/e1"]), port("b/e1", alias="a e1"), rules=(rule("a/e1", "b/e1"),))
    net.carry(net.cable("a/e1", "b/e1"))
    assert net.told["a/e1"].evidence == net.told["b/e1"].evidence == (SETTINGS, LLDP, ALIAS, COUNTERS)


FAR_PORTS = [
    port("core2.example.net:9116/GigabitEthernet0/1"),
    port("core2.example.net:9116/Te0/1", alias="uplink"),
    port("core2.example.net:9116/Te0/2", alias="spare"),
    port("core2.example.net:9116/Te0/3", alias="spare"),
    port("10.0.0.1/xe-0/0/1", system_name="Edge1"),
    port("10.0.0.1/xe-0/0/1.0", system_name="Edge1", standing=Standing(Layer.SUBINTERFACE, parent="10.0.0.1/xe-0/0/1")),
    port("sw.east/Eth1"),
    port("sw.west/Eth1"),
]


@pytest.mark.parametrize(
    ("heard", "far"),
    [
        (("CORE2", "Gi0/1"), 0),
        (("core2.example.net", "GE0/1", ""), 0),
        (("core2(FOX123)", "TenGigabitEthernet0/1"), 1),
        (("core2", "c0:3f:d5:a7:2e:dc", "Uplink"), 1),
        (("edge1.example.net", "523", "xe-0/0/1.0"), 4),
        (("sw.west.example.net", "Ethernet1"), 7),
        (("core2", "spare"), None),
        (("core2", "Te0/2", "Te0/3"), None),
        (("core2.other.net", "Gi0/1"), None),
        (("sw", "Eth1"), None),
        (("10.0.0.2", "xe-0/0/1"), None),
        (("", ""), None),
    ],
)
def test_a_neighbour_is_resolved_only_where_one_port_fits(heard, far):
    net = Network(port("a/1", [heard]))
    net.describe(*FAR_PORTS)
    assert net.fleet.cable_of("a/1") == (Cabled() if far is None else Cabled(FAR_PORTS[far].name, (LLDP,)))


def test_a_neighbour_that_vanishes_is_a_failure_and_a_second_one_is_doubt():
    net = Network(port("a/1", ["b/1"]), "b/1", "c/1")
    assert net.describe("a/1") == {"a/1 b/1"}
    assert len(net.history) == 2
    assert net.describe(port("a/1", ["b/1", "c/1"])) == set()
    assert net.describe(port("a/1", ["c/1"])) == {"a/1 c/1"}
    assert net.describe(port("c/1", ["b/9"])) == set()


@pytest.mark.parametrize(
    "alias",
    ["to core2 Te0/1", "core2:Te0/1", "Core: CORE2 (te0/1) [CID-7]", "Te0/1 on core2", "to_core2_TenGigE0/1"],
)
def test_one_alias_needs_the_counters_and_two_need_only_their_silence(alias):
    far = FAR_PORTS[1]
    net = Network(port("a/e1", alias=alias), *FAR_PORTS)
    assert net.cables == set()
    net.describe(msgspec.structs.replace(far, alias="a e1"))
    assert net.told["a/e1"] == Cabled(far.name, (ALIAS,))
    assert net.carry({"a/e1": net.load(12), far.name: net.load(12)}) == set()


def test_an_alias_breaks_a_tie_between_members():
    net = Network(port("a/e1", alias="b e2"), "a/e2", "b/e1", "b/e2")
    load = net.load()
    far = net.far(load)
    assert net.carry({"a/e1": load, "a/e2": load, "b/e1": far, "b/e2": far}) == {"a/e1 b/e2"}
    assert net.told["a/e1"].evidence == (ALIAS, COUNTERS)


@pytest.mark.parametrize("seed", range(30))
def test_any_story_keeps_both_ends_alike_and_goes_on_alike_from_a_copy(seed, monkeypatch):
    monkeypatch.setattr(cabling, "_SMALL_STEP", 300.0)
    choose, net = plain_random.Random(seed), Network(seed=seed)
    names = [f"{device}/e{number}" for device in "abc" for number in range(3)]
    fleet, rules, known, hour = net.fleet, (), {}, FIRST
    for _ in range(40):
        copy, (name, other, third) = restored(fleet, rules), choose.sample(names, 3)
        match choose.randrange(8):
            case 0:
                rules = tuple(rule(each, choose.choice([other, ""])) for each in (name, third)[: choose.randrange(3)])
                call = "configure", rules
            case 1:
                known.pop(name, None)
                call = "forget", [name]
            case 2 | 3:
                call = "take_hours", *hours_of(net.cable(name, other), hour := hour + choose.choice([0, 48]))
            case _:
                layer = Layer.AGGREGATE if name.endswith("0") else Layer.PHYSICAL
                standing = Standing(layer, choose.choice(["", f"{name[0]}/e0"]))
                hears = (other, third)[: choose.choice([0, 0, 1, 1, 2])]
                known[name] = port(name, hears, alias=choose.choice([other, third]), standing=standing)
                call = "describe", [known[name]]
        for each in (fleet, copy):
            getattr(each, call[0])(*call[1:])
        for _ in range(choose.choice([1, 100])):
            assert fleet.work() == copy.work()
        assert fleet.state() == copy.state()
        if not fleet.is_busy:
            cables = {name: fleet.cable_of(name) for name in known}
            for name, cable in cables.items():
                assert cable.peer not in known or cables[cable.peer] == Cabled(name, cable.evidence)
                assert cable.peer in ("", *known) or SETTINGS in cable.evidence
            copy.configure((*rules, rule("no/port", "")))  # which has every port's claims read again
            copy.describe([msgspec.structs.replace(news, capacity_bps=1) for news in known.values()])
            while copy.is_busy:
                assert copy.work() == []


def test_a_round_over_many_ports_goes_on_alike_from_a_copy():
    net = Network()
    loads = {name: rates for n in range(300) for name, rates in net.cable(f"a{n}/1", f"b{n}/1").items()}
    net.describe(*loads)
    net.fleet.take_hours(*hours_of(loads, FIRST))
    steps = 0
    while net.fleet.is_busy:
        copy, steps = restored(net.fleet), steps + 1
        assert copy.work() == net.fleet.work()
        assert all(table.tobytes() == copy.arrays()[name].tobytes() for name, table in net.fleet.arrays().items())
    assert steps > 3
    assert all(net.fleet.cable_of(f"a{n}/1").peer == f"b{n}/1" for n in range(300))


@pytest.mark.parametrize("same_level", [False, True])
def test_a_large_fleets_cables_are_found(same_level):
    trial = large_fleet(4000, same_level, seed=1)
    assert trial.wrong == 0
    assert trial.found >= 0.97 * trial.cables
