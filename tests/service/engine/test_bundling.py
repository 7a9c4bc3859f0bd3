from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from linkdrift.engine.ports.bundling import standings, warm_up
from linkdrift.model.port_rules import NO_RULING, Ruling
from linkdrift.model.ports import Cabled, Evidence, Layer, Port, Standing, Stated
from linkdrift.model.statements import Aggregation, Stacking
from linkdrift_core.wiring.hours import HOURS, OCTETS
from tests.core.wiring.loads import load, others, polled, split, window

WEEK = 168


class Device:
    def __init__(self, names, hours=None):
        self.ports = {
            name: Port(f"r/{name}", "r", name) for name in (names.split() if isinstance(names, str) else names)
        }
        self.hours, self.rulings = hours, {}

    def __getitem__(self, name):
        return self.ports[name].standing

    def review(self, end=HOURS):
        ports = list(self.ports.values())
        hours = (
            np.full((len(ports), HOURS, 2, 2), np.nan, np.float32) if self.hours is None else window(self.hours, end)
        )
        found = standings(ports, [self.rulings.get(name, NO_RULING) for name in self.ports], hours)
        for port, standing in zip(ports, found, strict=True):
            port.standing = standing
        return self

    def history(self):
        """Each state of the bundles in turn, with a review every six hours."""
        states = []
        for end in range(6, self.hours.shape[1] + 1, 6):
            bundles = self.review(end).bundles()
            states += [bundles] * ([bundles] != states[-1:])
        return states

    def bundles(self):
        found = defaultdict(list)
        for name, port in self.ports.items():
            if port.standing.bundle not in ("", port.name):
                found[port.standing.bundle.removeprefix("r/")].append(name)
        return {bundle: " ".join(names) for bundle, names in found.items()}

    def repeating(self):
        return " ".join(name for name in self.ports if self[name].repeats)

    def attach(self, names, parent):
        for name in names.split():
            self.ports[name].stated.aggregation = Aggregation(0, f"r/{name}", parent and f"r/{parent}")
        return self

    def stack(self, name, upper):
        self.ports[name].stated.stackings += (Stacking(0, f"r/{name}", f"r/{upper}"),)
        return self


@pytest.fixture
def random():
    return np.random.default_rng(0)


def lag(random, weights, length=HOURS):
    whole = load(random, noise=0.25, length=length)
    return [whole, *split(random, whole, weights)]


@pytest.mark.parametrize(
    ("layer", "repeats", "names"),
    [
        (
            Layer.AGGREGATE,
            False,
            "ae0,Bundle-Ether1,BE2,Po10,Port-channel1,Eth-Trunk3,Bridge-Aggregation1,bond0,lag 1,Trk2",
        ),
        (Layer.VIRTUAL, True, "lo,lo0.0,Loopback0,Vlan10,Vl1,irb.100,Tunnel5,br0,br-3fa2,docker0,gr-0/0/0"),
        (Layer.VIRTUAL, False, "veth12ab,Null0"),
        (Layer.PHYSICAL, False, "xe-0/0/1,et-0/0/0,et-0/0/0:1,Gi1/0/1,port1,POS0/1,1.1,eth0.5,london1,trunk1,"),
    ],
)
def test_names_give_layers(layer, repeats, names):
    device = Device(names.split(",")).review()
    assert {(device[name].layer, device[name].repeats) for name in device.ports} == {(layer, repeats)}


def test_types_give_layers():
    device = Device("a b c d e ae1")
    for port, if_type in zip(device.ports.values(), (161, 135, 24, 131, 6, 161), strict=True):
        port.stated.if_type = if_type
    layers = [device.review()[name].layer for name in "abcde"]
    assert layers == [Layer.AGGREGATE, Layer.SUBINTERFACE, Layer.VIRTUAL, Layer.VIRTUAL, Layer.PHYSICAL]
    assert device["ae1"].evidence == (Evidence.IF_TYPE, Evidence.NAME)


def test_a_subinterface_repeats_a_parent_that_is_measured(random):
    device = Device("Gi0/1 Gi0/1.10 eth0 eth0.7@eth0 eth0.7.1", polled(random, others(random, 5)))
    assert device.review().repeating() == "Gi0/1.10 eth0.7@eth0 eth0.7.1"
    device.hours[0] = np.nan
    assert device.review()["Gi0/1.10"] == Standing(Layer.SUBINTERFACE, parent="r/Gi0/1", evidence=(Evidence.NAME,))


def test_units_stacked_on_units_make_a_lag_of_their_ports():
    device = Device("ae0 ae0.0 xe-0/0/1 xe-0/0/1.0 xe-0/0/2 xe-0/0/2.0")
    for port in ("xe-0/0/1", "xe-0/0/2"):
        device.stack(port, f"{port}.0").stack(f"{port}.0", "ae0.0")
    device.stack("ae0", "ae0.0").attach("xe-0/0/1.0", "ae0.0").review()
    assert device.bundles() == {"ae0": "xe-0/0/1 xe-0/0/2"}
    assert device.repeating() == "ae0 ae0.0 xe-0/0/1.0 xe-0/0/2.0"
    assert device["xe-0/0/1"].evidence == (Evidence.LAG_MIB, Evidence.IF_STACK)


def test_aliases_name_parents_of_this_device():
    aliases = ["member of ae1", "to sw2 [Po10]", "ae1 member", "to core2 ae1", "member of ae7", "[ae1] [Po10]"]
    device = Device("a b c d e f ae1 port-channel10")
    for port, alias in zip(device.ports.values(), aliases, strict=False):
        port.alias = alias
    assert device.review().bundles() == {"ae1": "a c", "port-channel10": "b"}
    device.ports["b"].alias = ""
    assert device.review().bundles() == {"ae1": "a c"}


def test_the_counters_overrule_a_stale_alias(random):
    device = Device("ae1 a b c", polled(random, [*lag(random, [1, 1], WEEK), load(random, 3e7, length=WEEK)]))
    for name in "abc":
        device.ports[name].alias = "member of ae1"
    assert device.history() == [{"ae1": "a b c"}, {"ae1": "a b"}]
    assert device["a"].evidence == (Evidence.ALIAS, Evidence.COUNTERS)


@pytest.mark.parametrize("weights", [[1, 1, 1], [5, 2, 1]])
def test_a_parent_is_found_under_any_name(random, weights):
    device = Device("p a b c x y z", polled(random, lag(random, weights) + others(random, 3))).review(12)
    assert (device.bundles(), device.repeating()) == ({"p": "a b c"}, "p")
    assert device["p"] == Standing(Layer.AGGREGATE, "r/p", repeats=True, evidence=(Evidence.COUNTERS,))


def test_subinterfaces_are_found_under_any_name_and_kept(random):
    vlans = [load(random, size, length=WEEK) for size in (1e8, 6e7, 2e7)]
    device = Device("p a b c x y", polled(random, [sum(vlans), *vlans, *others(random, 2, WEEK)]))
    device.hours[:, 60:] = np.nan
    assert (device.history(), device.repeating()) == ([{}], "a b c")
    assert device["b"] == Standing(Layer.SUBINTERFACE, parent="r/p", repeats=True, evidence=(Evidence.COUNTERS,))


def test_two_ports_with_the_same_counters_count_once(random):
    same = load(random, length=WEEK)
    hours = polled(random, [same, same, same[..., ::-1]])
    assert Device("ae1 a x", hours).review().bundles() == {"ae1": "a"}
    hours[0, 50] *= 0.5
    hours[:, 70:] = np.nan
    device = Device("p a x", hours)
    assert device.history() == [{}]
    assert (device.repeating(), device["p"].in_doubt, device["a"].in_doubt) == ("a", True, True)
    device.ports["a"].cable = Cabled("s/1", (Evidence.LLDP,))
    assert (device.review().bundles(), device.repeating(), device["a"].in_doubt) == ({"p": "a"}, "p", False)


def test_two_perfectly_even_paths_are_a_bundle_if_the_device_balances_with_both(random):
    half = load(random)
    device = Device("a b x", polled(random, [half, half, 2 * half[..., ::-1]])).review()
    assert (device.bundles(), device.repeating()) == ({"bundle(a)": "a b"}, "")


def test_the_parent_is_counted_when_a_member_is_not_measured(random):
    device = Device("ae1 a b", polled(random, lag(random, [1, 1, 1]))[:3]).attach("a b", "ae1")
    assert device.review().repeating() == "a b"


@pytest.mark.parametrize("parent", [False, True])
@pytest.mark.parametrize("trouble", ["failure", "drain", "imbalance", "silence", "all down"])
def test_trouble_changes_no_bundle(random, parent, trouble):
    weights = np.ones((3, 2 * WEEK))
    weights[0, 60 : 75 if trouble == "imbalance" else 200] = {"failure": 0, "drain": 1e-3, "imbalance": 3}.get(
        trouble, 1
    )
    hours = polled(random, lag(random, weights, 2 * WEEK))
    hours[:, 60:200] *= {"silence": np.nan, "all down": 0}.get(trouble, 1)
    hours[1, 60:200] = 9000 if trouble == "drain" else hours[1, 60:200]
    device = Device("p a b c", hours) if parent else Device("a b c", hours[1:])
    assert device.history() == [{}, {"p" if parent else "bundle(a)": "a b c"}]


@pytest.mark.parametrize("parent", [False, True])
@pytest.mark.parametrize("before", ["absent", "idle", "busy"])
def test_members_come_and_go_and_the_name_stays(random, parent, before):
    weights = np.ones((4, 2 * WEEK))
    weights[3, :60] = weights[0, 150:] = 0
    hours = polled(random, lag(random, weights, 2 * WEEK))
    hours[4, :60] = {"absent": np.nan, "idle": 0, "busy": load(random, 5e6, length=60)}[before]
    hours[1, 150:] = load(random, 2e7, 0.4, 2 * WEEK - 150)
    device, name = (Device("p a b c d", hours), "p") if parent else (Device("a b c d", hours[1:]), "bundle(a)")
    assert device.history() == [{}, {name: "a b c"}, {name: "a b c d"}, {name: "b c d"}]


def test_a_member_that_was_just_seen_to_join_is_kept(random):
    device = Device("a b c", polled(random, [*lag(random, [1, 1])[1:], np.zeros((HOURS, 2, 2))])).review()
    device.ports["c"].standing = device["a"]
    assert device.review().bundles() == {"bundle(a)": "a b c"}


def test_a_detached_member_leaves_only_for_other_work(random):
    weights = np.ones((2, WEEK))
    weights[1, HOURS:] = 0
    device = Device("ae1 a b", polled(random, lag(random, weights, WEEK))).attach("a b", "ae1").review()
    device.hours[2, 100:] = load(random, length=WEEK - 100)
    device.attach("b", "")
    assert [device.review(end).bundles()["ae1"] for end in (48, 54, 100, 104, 110)] == ["a b"] * 3 + ["a"] * 2
    device.ports["a"].stated = Stated()
    assert device.review(120).bundles() == {"ae1": "a"}


def test_settings_win_and_leave_no_trace(random):
    device = Device("ae1 a b c x y lo", polled(random, lag(random, [1, 1, 1]) + others(random, 3))).attach(
        "a b c", "ae1"
    )
    before = [device.review()[name] for name in device.ports]
    device.rulings = {
        "c": Ruling(bundle=""),
        "x": Ruling(bundle="up"),
        "y": Ruling(bundle="up"),
        "lo": Ruling(repeats=False),
    }
    assert device.review().review().bundles() == {"ae1": "a b", "up": "x y"}
    assert (device["x"].evidence, device["lo"].repeats) == ((Evidence.SETTINGS,), False)
    device.rulings = {}
    assert [device.review()[name] for name in device.ports] == before


def test_a_large_device_has_its_small_bundles_found(random):
    loads = [one / 100 for one in lag(random, [1, 1])] + [load(random, 10 ** random.uniform(7, 9)) for _ in range(1000)]
    assert Device([f"x{n}" for n in range(len(loads))], polled(random, loads)).review().bundles() == {"x0": "x1 x2"}


def test_any_statements_and_hours_give_standings_that_hold_together():
    warm_up()
    assert standings([], [], np.empty((0, HOURS, 2, 2), np.float32)) == []
    names = ["ae1", "ae1.0", "p", "a", "a.1", "b", "c", "Vlan1"]
    for seed in range(150):
        random = np.random.default_rng(seed)
        loads = lag(random, [1, 1, 1])
        hours = polled(random, [loads[n] for n in random.integers(4, size=len(names))])
        hours[random.random(hours.shape) < 0.02 * (seed % 3)] = random.choice([np.nan, np.inf, 0, -1, 1e38])
        device = Device(names, hours)
        for _ in range(3):
            one, other = (str(name) for name in random.choice(names, 2))
            (device.attach, device.stack)[random.integers(2)](one, other).review()
        for port in device.ports.values():
            if parent := device.ports.get(port.standing.bundle.removeprefix("r/")):
                assert (parent.standing.layer, parent.standing.bundle) == (Layer.AGGREGATE, parent.name), seed
            assert port.standing.parent != port.name


def walked(path):
    columns = {
        "1.3.6.1.2.1.2.2.1.2.": "description",
        "1.3.6.1.2.1.2.2.1.3.": "type",
        "1.3.6.1.2.1.31.1.1.1.1.": "name",
        "1.3.6.1.2.1.31.1.2.1.3.": "stack",
        "1.2.840.10006.300.43.1.2.1.1.13.": "attached",
    }
    table = defaultdict(dict)
    for oid, kind, value in (line.split("|", 2) for line in path.read_text(errors="replace").splitlines()):
        for prefix in filter(oid.startswith, columns):
            table[columns[prefix]][oid.removeprefix(prefix)] = bytes.fromhex(value).decode() if kind == "4x" else value
    names = table["description"] | table["name"]
    device = Device(list(names.values()))
    for index, if_type in table["type"].items():
        device.ports[names[index]].stated.if_type = int(if_type)
    for upper, lower in (row.split(".") for row in table["stack"]):
        if upper in names and lower in names:
            device.stack(names[lower], names[upper])
    for index, parent in table["attached"].items():
        device.attach(names[index], names.get(parent, ""))
    return device.review()


def test_real_devices_state_their_lags(shared):
    members = {"cisco-n5000": 11, "cisco-n5000-uk9": 12, "h3c-comware-7-1-075": 2, "huawei-s12704": 4}
    paths = sorted((shared / "data/snmp_walks").glob("*.snmprec"))
    assert len(paths) == 12
    for path in paths:
        device = walked(path)
        assert sum(len(names.split()) for names in device.bundles().values()) == members.get(path.stem, 0)
        assert all(device[parent].repeats for parent in device.bundles())
        for name, port in device.ports.items():
            assert (port.standing.layer is Layer.PHYSICAL) == (port.stated.if_type == 6), (path.stem, name)


def measured(path):
    """The routers of a table whose columns are `router:port:direction`."""
    table = pd.read_csv(path, index_col=0, parse_dates=True).resample("1h").mean()
    routers = defaultdict(list)
    for column in table.columns[::2]:
        routers[column.split(":")[0]].append(column.split(":")[1])
    for router, names in routers.items():
        hours = np.full((len(names), len(table), 2, 2), np.nan, np.float32)
        hours[:, :, OCTETS] = [table[[f"{router}:{name}:in", f"{router}:{name}:out"]] for name in names]
        yield Device(names, hours)


def test_real_bundles_are_found_in_whole_percent_and_grow(shared):
    four = "amsix-1 amsix-2 amsix-3 amsix-4"
    histories = [device.history() for device in measured(shared / "data/ovh_lag/load_percent.csv.gz")]
    assert histories == [[{}, {"bundle(amsix-1)": four}, {"bundle(amsix-1)": f"{four} amsix-5"}]] * 2


def test_real_backbone_links_are_no_bundles(shared):
    assert {str(device.history()) for device in measured(shared / "data/geant2020_snmp/links.csv.gz")} == {"[{}]"}


def test_real_telemetry_names_have_their_layers(shared):
    table = pd.read_csv(shared / "data/cisco_telemetry/200121_0803_ecmp/dr03.csv.gz", index_col=0, nrows=1)
    device = Device(sorted({column.split(":")[0] for column in table})).review()
    for name in device.ports:
        assert device[name].layer is (Layer.AGGREGATE if name.startswith("Bundle") else Layer.PHYSICAL)
