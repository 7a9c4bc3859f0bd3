"""Roles from settings, aliases, wiring and traffic."""

import numpy as np
import pytest

from linkdrift.engine.ports.role_words import role_in
from linkdrift.engine.ports.roles import purposes
from linkdrift.model.port_rules import NO_RULING, Ruling
from linkdrift.model.ports import Cabled, Evidence, Layer, Port, Purpose, Role, Standing
from linkdrift_core.wiring.hours import HOURS, KEEP_ALIVE_OCTETS, OCTETS

START = 490_000
DAY, WEEK = 24, 168
CABLE = Cabled("far/p1", (Evidence.COUNTERS,))


def port(interface, alias="", **fields):
    return Port(f"sw/{interface}", "sw", interface, alias, **fields)


def live(ports, octets, rulings=None):
    """Each port's role at every sixth hour, from octets by port, hour and direction."""
    hours = np.full((len(ports), HOURS + octets.shape[1], 2, 2), np.nan)
    hours[:, HOURS:, OCTETS] = octets
    seen = []
    for end in range(6, octets.shape[1] + 1, 6):
        for each, own in zip(ports, octets[:, :end], strict=True):
            busy = np.flatnonzero((own > KEEP_ALIVE_OCTETS).any(axis=1))
            each.busy_hour = START + int(busy[-1]) if len(busy) else 0
        found = purposes(ports, rulings or [NO_RULING] * len(ports), hours[:, end : end + HOURS], START + end - 1)
        for each, purpose in zip(ports, found, strict=True):
            each.purpose = purpose
        seen.append([purpose.role for purpose in found])
    return seen


def steady(count, hours=HOURS):
    return np.full((count, hours, 2), 1e6)


def office(count, hours, zone=0, seed=0):
    random, hour = np.random.default_rng(seed), np.arange(hours) + zone
    starts = random.integers(8, 11, (count, hours // DAY + 2))[:, hour // DAY]
    present = (hour // DAY % 7 < 5) & (hour % DAY >= starts) & (hour % DAY < starts + 8)
    return (present * random.lognormal(12, 0.7, (count, hours)) + 200)[..., None] * [0.2, 1]


def rack(count, hours):
    running = np.arange(hours) % DAY == 2 + np.arange(count)[:, None]
    return (1e6 + 1e8 * running)[..., None] * [1, 0.03]


@pytest.mark.parametrize(
    ("alias", "role"),
    [
        ("Cust: Core Systems Ltd [10M] {X1}", Role.CUSTOMER),
        ("CUSTOMER-4711", Role.CUSTOMER),
        ("Transit: AS64500", Role.TRANSIT),
        ("IP-Transit AS64500", Role.TRANSIT),
        ("Uplink to ISP", Role.TRANSIT),
        ("[PNI] AS64501", Role.PEERING),
        ("ix_ams", Role.PEERING),
        ("vPC peer-link", Role.CORE),
        ("Peer-Link", Role.CORE),
        ("*** Backbone ***", Role.CORE),
        ("uplink sw2", Role.CORE),
        ("OLT12 port 1", Role.ACCESS),
        ("dslam: north", Role.ACCESS),
        ("Server: db1", Role.SERVER),
        ("Desk 2.14", Role.DESK),
        ("PC-042", Role.DESK),
        ("-- not in use --", Role.UNUSED),
        ("FREE", Role.UNUSED),
        ("Free SAS AS12322", None),
        ("Desktop switch", None),
        ("spare uplink", None),
        ("Corelli GmbH", None),
        ("Custody suite", None),
        ("to the core", None),
        ("4711", None),
        ("", None),
    ],
)
def test_an_alias_names_a_role_by_its_opening_words(alias, role):
    assert role_in(alias) == role


def test_settings_come_before_aliases_and_aliases_before_wiring():
    ports = [port("a", "Cust: x", cable=CABLE), port("b", "Cust: y", cable=CABLE), port("c", cable=CABLE), port("d")]
    live(ports, steady(4), [Ruling(role=Role.DESK), *[NO_RULING] * 3])
    assert [each.purpose for each in ports] == [
        Purpose(Role.DESK, Evidence.SETTINGS),
        Purpose(Role.CUSTOMER, Evidence.ALIAS),
        Purpose(Role.CORE, Evidence.WIRING),
        Purpose(),
    ]
    ports[1].alias = ""
    assert live(ports, steady(4))[0] == [Role.CUSTOMER, Role.CORE, Role.CORE, None]


def test_a_stale_alias_does_not_make_a_working_port_unimportant():
    ports = [port("a", "spare"), port("b", "Desk 4", cable=CABLE), port("c", "spare")]
    assert live(ports, steady(3) * [[[1]], [[1]], [[0]]])[-1] == [None, Role.CORE, Role.UNUSED]


@pytest.mark.parametrize(
    ("aliases", "cabled", "roles"),
    [
        (("Transit: x", "", ""), True, [Role.TRANSIT] * 4),
        (("", "", "PNI"), True, [Role.PEERING] * 4),
        (("", "", ""), True, [Role.CORE] * 4),
        (("Transit: x", "PNI", ""), False, [Role.TRANSIT, Role.PEERING, Role.TRANSIT, Role.TRANSIT]),
        (("", "PNI", "Cust: x"), False, [None, Role.PEERING, Role.CUSTOMER, None]),
    ],
)
def test_a_bundle_and_its_subinterfaces_share_a_role(aliases, cabled, roles):
    member = Standing(bundle="sw/ae0")
    ports = [
        port("ae0", aliases[0], standing=Standing(Layer.AGGREGATE, "sw/ae0")),
        port("a", aliases[1], standing=member, cable=CABLE if cabled else Cabled()),
        port("b", aliases[2], standing=member),
        port("ae0.7", standing=Standing(Layer.SUBINTERFACE, parent="sw/ae0")),
    ]
    assert live(ports, steady(4))[-1] == roles


def test_only_a_port_that_hears_nothing_for_a_day_is_unused():
    member = Standing(bundle="pair")
    ports = [port("vacant"), port("standby"), port("unpolled"), port("vlan", standing=Standing(Layer.VIRTUAL))]
    ports += [port("active", standing=member), port("passive", standing=member)]
    ports.append(port("active.0", standing=Standing(Layer.SUBINTERFACE, parent="sw/active")))
    seen = live(ports, np.ones((7, HOURS, 2)) * np.array([0, 20, np.nan, 0, 1e6, 0, 0])[:, None, None])
    assert seen[2] == [None] * 7
    assert seen[3] == seen[-1] == [Role.UNUSED] + [None] * 6


def test_a_failed_port_is_not_unused_for_weeks_and_an_unused_one_wakes_at_once():
    octets = np.zeros((1, 5 * WEEK, 2))
    octets[:, :DAY] = octets[:, -1] = 1e6
    seen = [role for (role,) in live([port("a")], octets)]
    assert set(seen[: 4 * WEEK // 6]) == {None}
    assert seen[-2:] == [Role.UNUSED, None]


@pytest.mark.parametrize("zone", [0, 5, 9])
def test_desks_are_found_in_any_time_zone_and_outlast_weekends_and_outages(zone):
    octets = np.concatenate([office(8, 3 * WEEK, zone), steady(1, 3 * WEEK)])
    octets[:, 9 * DAY : 13 * DAY] = np.nan
    octets[:, 15 * DAY : 19 * DAY] = 0
    seen = live([port(f"p{number}") for number in range(9)], octets)
    assert all(roles == [Role.DESK] * 8 + [None] for roles in seen[4 * DAY // 6 :])


@pytest.mark.parametrize(
    ("octets", "capacity"),
    [
        pytest.param(office(2, WEEK), 1e9, id="too few"),
        pytest.param(office(8, WEEK), 1e10, id="too fast"),
        pytest.param(office(8, WEEK) + 3e4, 1e9, id="never at rest"),
        pytest.param(office(8, WEEK)[..., ::-1], 1e9, id="sending"),
        pytest.param(office(8, WEEK) * (np.arange(WEEK) < DAY)[:, None], 1e9, id="one day only"),
    ],
)
def test_office_hours_alone_do_not_make_a_desk(octets, capacity):
    seen = live([port(f"p{number}", capacity_bps=capacity) for number in range(len(octets))], octets)
    assert {role for roles in seen for role in roles} == {None}


def test_a_desk_that_is_put_to_other_work_loses_its_role():
    octets = office(6, 2 * WEEK)
    octets[0, WEEK:] = 1e6
    seen = live([port(f"p{number}") for number in range(6)], octets)
    assert seen[WEEK // 6 - 1] == [Role.DESK] * 6
    assert seen[-1] == [None] + [Role.DESK] * 5


def test_nightly_uploads_show_servers_which_keep_their_role_when_they_fail():
    octets = rack(4, WEEK)
    octets = np.concatenate([octets, octets.sum(axis=0, keepdims=True)[..., ::-1]])
    octets[0, 3 * DAY :] = 0
    seen = live([port(f"p{number}") for number in range(5)], octets)
    assert all(roles == [Role.SERVER] * 4 + [None] for roles in seen[HOURS // 6 - 1 :])


def test_a_device_without_ports_has_no_roles():
    assert purposes([], [], np.empty((0, HOURS, 2, 2)), START) == []
