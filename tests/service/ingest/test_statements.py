"""What devices state, from a collector's series to the batch."""

import json
import random
import re

import pytest

from linkdrift.engine.commands import Ingest
from linkdrift.engine.series import origins
from linkdrift.ingest import influx, matrix, otlp, remote_write
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.targets import name_patterns
from linkdrift.model.batch import FALLBACK
from linkdrift.model.statements import Aggregation, Neighbour, PortType, Stacking, SystemName, Uptime
from linkdrift.model.times import DAY, HOUR, MINUTE
from linkdrift.store.codec import decode_command, encode_command
from tests.service.ingest.polling import PROTOCOLS, Service, by_poll, decoded, polls
from tests.service.ingest.senders import NOW, STALE, listed, write_v1

R1 = {"instance": "r1:161"}
GNMIC = {"source": "r1", "interface_name": "Et1"}
NEIGHBOUR = "lldp_interfaces_interface_neighbors_neighbor_state_"
LATER = NOW + MINUTE


def port(index, name, **labels):
    return "ifHCInOctets", R1 | {"ifIndex": str(index), "ifName": name} | labels, 5


def remote(number, system="r2", port_id="Et9", description="to r1", **labels):
    row = R1 | {"lldpRemTimeMark": "0", "lldpRemLocalPortNum": str(number), "lldpRemIndex": "1"} | labels
    columns = {"lldpRemSysName": system, "lldpRemPortId": port_id, "lldpRemPortDesc": description}
    return [(name, row | {name: text}, 1) for name, text in columns.items()]


def local(number, port_id, description):
    columns = {"lldpLocPortId": port_id, "lldpLocPortDesc": description}
    return [(name, R1 | {"lldpLocPortNum": str(number), name: text}, 1) for name, text in columns.items()]


def attached(index, aggregate, column="Attached"):
    return f"dot3adAggPort{column}AggID", R1 | {"dot3adAggPortIndex": str(index)}, aggregate


def sent(mapper, time, *series):
    return remote_write.decode(write_v1(*((name, labels, [(time, n)]) for name, labels, n in series)), time, mapper)


def stated(*series, mapper=None, time=NOW):
    return sent(mapper or Mapper(), time, *series).batch.statements


PORTS = [port(1, "e1"), port(2, "e2"), port(9, "ae0")]
STACK = R1 | {"ifStackHigherLayer": "9", "ifStackLowerLayer": "1"}
CASES = [
    ([("sysUpTime", R1, 1234)], [Uptime(NOW, "r1", 12_340)]),
    ([("snmp_uptime", {"agent_host": "r1", "host": "poller"}, 7)], [Uptime(NOW, "r1", 70)]),
    ([("node_boot_time_seconds", {"instance": "r1:9100"}, NOW // 1000 - 9)], [Uptime(NOW, "r1", 9000)]),
    ([("system_uptime", {"host": "r1"}, 7), ("sysUpTime", R1, -1)], []),
    ([("sysName", {"agent_host": "r1", "sysName": "a.example"}, 1)], [SystemName(NOW, "r1", "a.example")]),
    (
        [
            ("sysName", {"agent_host": "r1", "sysName": "a"}, 1),
            ("lldpLocSysName", R1 | {"lldpLocSysName": "0x6200"}, 1),
        ],
        [SystemName(NOW, "r1", "b")],
    ),
    ([("ifType", R1 | {"ifIndex": "9"}, 161)], [PortType(NOW, "r1/ae0", 161)]),
    ([("ifType_info", R1 | {"ifName": "e1", "ifType": "l2vlan"}, 1)], [PortType(NOW, "r1/e1", 135)]),
    ([("ifType", R1 | {"ifName": "e1", "ifType": "l2vlan"}, 0), ("ifType", R1 | {"ifIndex": "7"}, 6)], []),
    ([port(3, "e3", ifType="tunnel(131)")], [PortType(NOW, "r1/e3", 131)]),
    ([("ifStackStatus", STACK, 1)], [Stacking(NOW, "r1/e1", "r1/ae0")]),
    ([("ifStackStatus_info", STACK | {"ifStackStatus": "active"}, 1)], [Stacking(NOW, "r1/e1", "r1/ae0")]),
    ([("ifStackStatus", STACK, 2), ("ifStackStatus", STACK | {"ifStackHigherLayer": "0"}, 1)], []),
    ([attached(1, 9), attached(2, 0)], [Aggregation(NOW, "r1/e1", "r1/ae0"), Aggregation(NOW, "r1/e2", "")]),
    ([attached(1, 9, "Selected"), attached(1, 0)], [Aggregation(NOW, "r1/e1", "")]),
    ([attached(1, 9, "Selected"), attached(2, 77)], [Aggregation(NOW, "r1/e1", "r1/ae0")]),
    ([*remote(1), *local(1, "e2", "")], [Neighbour(NOW, "r1/e2", "r2", ("Et9", "to r1"))]),
    (
        [("interfaces_interface_state_type", GNMIC | {"type": "iana-if-type:ieee8023adLag"}, 1)],
        [PortType(NOW, "r1/Et1", 161)],
    ),
    ([("components_component_state_type", {"source": "r1", "name": "fan", "type": "other"}, 1)], []),
    (
        [("interfaces_interface_ethernet_state_aggregate_id", GNMIC | {"aggregate_id": "Po1"}, 1)],
        [Aggregation(NOW, "r1/Et1", "r1/Po1")],
    ),
    ([("lldp_state_system_name", {"source": "r1", "system_name": "a"}, 1)], [SystemName(NOW, "r1", "a")]),
    (
        [
            (NEIGHBOUR + leaf, GNMIC | {"neighbor_id": "4", leaf: word}, 1)
            for leaf, word in {"system_name": "r2", "port_id": "Et9", "port_description": "x"}.items()
        ],
        [Neighbour(NOW, "r1/Et1", "r2", ("Et9", "x"))],
    ),
]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("series", "statements"), CASES)
def test_every_route_states_the_same(series, statements, protocol):
    if protocol == "influx":  # whose lines have measurements
        series = [
            (name.replace("ifType_info", "a_ifType_info").replace("ifStack", "a_ifStack"), *rest)
            for name, *rest in series
        ]
    batch = decoded([(NOW, *each) for each in [*series, *PORTS]], protocol, Mapper()).batch
    assert set(batch.statements) == set(statements)
    assert len(batch.statements) == len(statements)
    assert decode_command(encode_command(Ingest(NOW, batch))).batch.statements == batch.statements
    assert not statements or all(re.fullmatch(name_patterns(())[0], name) for name, _, _ in series)


def test_influx_fields_of_text():
    lines = [
        "snmp,agent_host=r1,sysName=core uptime=5i",
        'if,source=r1,name=Et1 type="iana-if-type:ethernetCsmacd",ethernet/state/aggregate_id="Po\\"1"',
        'lldp,source=r1,name=Et1,id=2 system_name="r2",port_id="611",port_description=""',
        'bgp,source=r1,name=default,id=2 system_name="r3",type="tunnel"',
    ]
    mapper = Mapper()
    assert set(influx.decode("\n".join(lines).encode(), NOW, mapper).batch.statements) == {
        *(Uptime(NOW, "r1", 50), SystemName(NOW, "r1", "core"), PortType(NOW, "r1/Et1", 6)),
        *(Aggregation(NOW, "r1/Et1", 'r1/Po"1'), Neighbour(NOW, "r1/Et1", "r2", ("611",))),
    }
    recabled = influx.decode(lines[2].replace("r2", "r4").encode(), LATER, mapper)
    assert recabled.batch.statements == [Neighbour(LATER, "r1/Et1", "r4", ("611",))]


@pytest.mark.parametrize(
    ("number", "table", "interface"),
    [
        (1, ("Gi0/1", "GigabitEthernet0/1"), "Gi0/1"),  # a Catalyst, where ifIndex 1 is a VLAN
        (1, ("00:11:22:33:44:55", "GigabitEthernet0/1"), "Gi0/1"),
        (1, ("Gi0/7", "Gi0/1"), None),  # a port that is not polled, whose alias is the far port
        (1, ("1", ""), None),
        (1, None, None),
        (2, ("Eth1/2", ""), "Ethernet1/2"),
        (2, ("00:11:22:33:44:55", "uplink"), "Ethernet1/2"),
        (2, ("00:11:22:33:44:55", "other"), None),
        (611, ("611", "Gi0/1"), "xe-0/0/0"),
        (611, None, "xe-0/0/0"),
        (612, None, None),
    ],
)
def test_lldp_s_local_port(number, table, interface):
    ports = [port(1, "Vl1"), port(10101, "Gi0/1", ifDescr="GigabitEthernet0/1"), port(611, "xe-0/0/0")]
    ports.append(port(2, "Ethernet1/2", ifAlias="uplink"))
    statements = stated(*ports, *remote(number), *(local(number, *table) if table else ()))
    assert [each.port for each in statements] == ([f"r1/{interface}"] if interface else [])


@pytest.mark.parametrize("seed", range(20))
def test_polls_in_any_pieces_give_only_true_statements_and_all_by_the_third(seed):
    """The counters go by ifIndex alone. Then the device is renumbered and recabled."""
    mapper, chance = Mapper(), random.Random(seed)
    for start, (a, b), far in ((NOW, (1, 2), "r2"), (NOW + 5 * HOUR // 2, (2, 1), "r3")):
        series = [*remote(7, far, f"{far}-0", far), *local(7, "e1", ""), attached(a, 9), attached(b, 0)]
        for index, name in {a: "e1", b: "e2", 9: "ae0"}.items():
            row = R1 | {"ifIndex": str(index)}
            series += [("ifHCInOctets", row, 5), ("ifName", row | {"ifName": name}, 1)]
        for time in range(start, start + 3 * MINUTE, MINUTE):
            chance.shuffle(series)
            statements = {each for one in series for each in stated(one, mapper=mapper, time=time)}
            true = {Neighbour(time, "r1/e1", far, (f"{far}-0", far))}
            true |= {Aggregation(time, "r1/e1", "r1/ae0"), Aggregation(time, "r1/e2", "")}
            # A port's counter may come before its new name, and the aggregation after it.
            assert {each for each in statements if time > start or isinstance(each, Neighbour)} <= true
        assert statements == true


def test_what_stays_the_same_is_repeated_soon_and_then_hourly():
    mapper, series = Mapper(), ("ifType", R1 | {"ifName": "e1"}, 6)
    minutes = [minute for minute in range(600) if stated(series, mapper=mapper, time=NOW + minute * MINUTE)]
    assert minutes[:4] == [0, 1, 2, 3]
    assert len(minutes) < 25
    assert [later - earlier for earlier, later in zip(minutes[-5:], minutes[-4:], strict=False)] == [60] * 4
    again = NOW + minutes[-1] * MINUTE
    assert stated(series, mapper=mapper, time=again) == [PortType(again, "r1/e1", 6)]
    for minute, if_type in enumerate((53, 6), 1):
        assert [each.if_type for each in stated((*series[:2], if_type), mapper=mapper, time=again + minute)] == [
            if_type
        ]


def test_a_restart_is_stated_at_once_and_in_a_backlog():
    times = range(NOW - DAY, NOW, MINUTE)
    boot, chance = times[777] - 20_000, random.Random(1)
    ticks = [(time - (boot if time > boot else NOW - 9 * DAY) + chance.randrange(9000)) // 10 for time in times]
    mapper = Mapper()
    live = [
        each
        for time, n in zip(times, ticks, strict=True)
        for each in stated(("sysUpTime", R1, n), mapper=mapper, time=time)
    ]
    values = [[time / 1000, str(n)] for time, n in zip(times, ticks, strict=True)]
    body = json.dumps({"data": {"result": [{"metric": R1 | {"__name__": "sysUpTime"}, "values": values}]}})
    for statements in (live, matrix.decode(body.encode(), NOW, Mapper(), -1, {}).batch.statements):
        assert Uptime(times[777], "r1", 10 * ticks[777]) in statements
        assert 24 <= len(statements) < 60
        assert [each.time for each in statements] == sorted({each.time for each in statements})


def test_stale_markers_and_wrong_clocks_state_nothing():
    mapper = Mapper()
    body = write_v1(("sysName", R1 | {"sysName": "a"}, [(NOW, STALE), (NOW + DAY, 1)]), ("sysUpTime", R1, 1e300))
    result = remote_write.decode(body, NOW, mapper)
    assert (result.batch.is_empty, result.ignored, result.rejected) == (True, 0, [])
    assert stated(("sysName", R1 | {"sysName": "a"}, 1), mapper=mapper) == [SystemName(NOW, "r1", "a")]
    assert otlp.decode(b"", NOW, mapper).batch.is_empty


def test_two_sites_with_one_address_are_not_mixed():
    series = []
    for site, name, ticks in (("a", "e1", 5), ("b", "e2", 10**7)):
        here = R1 | {"site": site}
        series += [port(1, name, site=site), ("sysUpTime", here, ticks), ("ifType", here | {"ifIndex": "1"}, ticks)]
    assert set(stated(*series, attached(1, 0))) == {PortType(NOW, "r1/e1", 5), PortType(NOW, "r1/e2", 10**7)}


def test_nothing_is_stated_of_a_port_that_was_split():
    service = Service()
    both = [polls(R1 | {"ifName": "e1", "ifIndex": index}, int(index) * 1e6, range(6)) for index in "12"]
    service.send(by_poll(*both))
    batch = sent(Mapper(), NOW, port(1, "e1", ifType="6"), port(3, "e3", ifType="6"), ("sysUpTime", R1, 1)).batch
    routed = origins.routed(service.engine._registry, batch)
    assert set(routed.statements) == {PortType(NOW, "r1/e3", 6), Uptime(NOW, "r1", 10)}


def test_memory_is_bounded_under_churn():
    mapper = Mapper(limits=Limits(series=20))
    for n in range(300):
        stated(port(n, f"e{n}"), *remote(n), attached(n, 0), ("sysUpTime", {"instance": str(n)}, 1), mapper=mapper)
    parts = (mapper._repeats, mapper._directory, mapper._statements, mapper._statements._lldp)
    caches = [each for part in parts for each in vars(part).values() if hasattr(each, "older")]
    assert len(caches) == 7
    assert max(len(cache.recent) + len(cache.older) for cache in caches) <= 60


def rmon(row, index):
    labels = {"etherStatsIndex": str(row), "etherStatsDataSource": f"1.3.6.1.2.1.2.2.1.1.{index}"}
    return "etherStatsCRCAlignErrors", R1 | labels, row


@pytest.mark.parametrize(
    ("series", "counts"),
    [
        ([("dot3StatsFCSErrors", R1 | {"dot3StatsIndex": "1"}, 3)], [3]),
        ([("dot3HCStatsFCSErrors", R1 | {"dot3StatsIndex": "5", "ifName": "e1"}, 3)], [3]),
        ([("interface_dot3StatsFCSErrors", {"agent_host": "r1", "ifName": "e1"}, 3)], [3]),
        ([("dot3StatsFCSErrors", R1 | {"dot3StatsIndex": "5"}, 3)], []),
        ([rmon(8, 1), rmon(7, 1)], [7]),
        ([rmon(8, 1), ("dot3StatsFCSErrors", R1 | {"dot3StatsIndex": "1"}, 3)], [3]),
        ([("etherStatsCRCAlignErrors", R1 | {"etherStatsIndex": "1"}, 3)], []),
        ([("interfaces_interface_ethernet_state_counters_in_crc_errors", {"source": "r1", "name": "e1"}, 3)], [3]),
        ([("interfaces_interface_statistics_in_crc_errors", {"source": "r1", "name": "e1"}, 3)], [3]),
        ([("node_network_receive_crc_errors_total", R1 | {"device": "e1"}, 3)], [3]),
        ([("node_network_receive_frame_total", R1 | {"device": "e1"}, 3)], []),
    ],
)
def test_fcs_errors(series, counts):
    points = listed(sent(Mapper(), NOW, *series, *PORTS))
    assert [each for each in points if each[1] != "bytes"] == [("r1/e1:in", "fcs_errors", "counter", n) for n in counts]


def test_fcs_errors_follow_a_renumbering():
    mapper, errors = Mapper(), ("dot3StatsFCSErrors", R1 | {"dot3StatsIndex": "1"}, 3)
    for time, name in ((NOW, "e1"), (LATER, "e2"), (LATER + MINUTE, "e1")):
        batch = sent(mapper, time, errors, port(1, name)).batch
        assert (batch.links, batch.points["replica"].tolist()) == ([f"r1/{name}:in"] * 2, [FALLBACK, 0])


def test_openconfig_s_two_fcs_counters_do_not_split_the_port():
    service, path = Service(), "interfaces_interface_"
    crc = polls(GNMIC | {"path": "a"}, 2, range(20), name=f"{path}ethernet_state_counters_in_crc_errors")
    fcs = polls(GNMIC | {"path": "b"}, 7, range(20), 5, name=f"{path}state_counters_in_fcs_errors")
    service.send(by_poll(fcs, crc))
    assert service.links() == {"r1/Et1:in"}
    assert set(service.rates("r1/Et1:in", "fcs_errors").round(3)) == {2}
