"""Each collector's spelling of counters, statuses and speeds."""

import re

import pytest

from linkdrift.ingest import influx, remote_write
from linkdrift.ingest.cache import NAMES_LIFE
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.speeds import MOST_PROBLEMS
from linkdrift.ingest.targets import name_patterns
from linkdrift.model.batch import FALLBACK
from tests.service.ingest.polling import PROTOCOLS, decoded
from tests.service.ingest.senders import NOW, STALE, listed, write_v1

IN, OUT = "r1/e0:in", "r1/e0:out"
SNMP = {"instance": "r1", "ifName": "e0", "ifIndex": "1"}
NODE = {"instance": "r1:9100", "device": "e0"}
WINDOWS = {"instance": "r1:9182", "nic": "e0"}
MKTXP = {"instance": "mktxp:49090", "routerboard_name": "r1", "routerboard_address": "192.0.2.1", "name": "e0"}
GNMIC = {"instance": "gnmic:9804", "source": "r1", "interface_name": "e0", "subscription_name": "ports"}
UNIT = GNMIC | {"subinterface_index": "0"}
ALLOY = SNMP | {"instance": "prometheus.exporter.snmp.lan", "job": "integrations/snmp/r1"}
PORT, SUBINTERFACE = "interfaces_interface_", "interfaces_interface_subinterfaces_subinterface_"
XE = "Cisco-IOS-XE-interfaces-oper:interfaces/interface,source=r1,name=e0"
JTI = "/interfaces/,device=r1,system_id=mx,host=poller,path=sensor_1000:/interfaces/,/interfaces/interface/@name=e0"

COUNTERS = [
    ("ifHCInOctets", ALLOY, IN, "bytes"),
    ("ifHCInOctets", ALLOY | {"instance": "192.0.2.1"}, "192.0.2.1/e0:in", "bytes"),
    ("windows_net_bytes_received_total", WINDOWS, IN, "bytes"),
    ("windows_net_packets_sent_total", WINDOWS, OUT, "packets"),
    ("windows_net_packets_outbound_errors_total", WINDOWS, OUT, "errors"),
    ("windows_net_packets_received_discarded_total", WINDOWS, IN, "discards"),
    ("mktxp_interface_rx_byte_total", MKTXP, IN, "bytes"),
    ("mktxp_interface_tx_drop_total", MKTXP, OUT, "discards"),
    (PORT + "state_counters_in_octets", GNMIC, IN, "bytes"),
    ("gnmic_ethernet_" + PORT + "state_counters_in_octets", GNMIC, IN, "bytes"),
    (SUBINTERFACE + "state_counters_out_pkts", UNIT, "r1/e0.0:out", "packets"),
    (SUBINTERFACE + "state_counters_out_pkts", UNIT | {"name": "e0.0"}, "r1/e0.0:out", "packets"),
    (PORT + "statistics_out_octets_64", GNMIC, OUT, "bytes"),
    ("jti_" + PORT + "state_counters_in_octets", {"device": "r1", "interfaces_interface__name": "e0"}, IN, "bytes"),
]
FACTS = [
    (PORT + "state_admin_status", GNMIC | {"admin_status": "DOWN", "oper_status": "UP"}, 1, ("admin_up", 0)),
    (PORT + "state_oper_status", GNMIC | {"oper_status": "UP"}, 1, ("oper_up", 1)),
    (PORT + "state_oper_status", GNMIC | {"oper_status": "LOWER_LAYER_DOWN"}, 1, ("oper_up", 0)),
    (PORT + "state_oper_status", GNMIC | {"oper_status": "UNKNOWN"}, 1, None),
    (PORT + "state_oper_status", GNMIC | {"oper_status": "DOWN"}, STALE, None),
    (PORT + "oper_status", GNMIC | {"oper_status": "if-oper-state-ready"}, 1, ("oper_up", 1)),
    (PORT + "ethernet_state_port_speed", GNMIC | {"port_speed": "SPEED_100GB"}, 1, ("capacity", 1e11)),
    (PORT + "ethernet_state_port_speed", GNMIC | {"port_speed": "oc-eth:SPEED_2500MB"}, 1, ("capacity", 2.5e9)),
    (PORT + "ethernet_state_negotiated_port_speed", GNMIC | {"negotiated_port_speed": "10G"}, 1, ("capacity", 1e10)),
    (PORT + "ethernet_state_port_speed", GNMIC | {"port_speed": "SPEED_UNKNOWN"}, 1, None),
    (PORT + "ethernet_state_port_speed", GNMIC, 1, None),
    (PORT + "speed", GNMIC, 1e10, ("capacity", 1e10)),
    ("ifOperStatus_info", SNMP | {"ifOperStatus": "lowerLayerDown"}, 1, ("oper_up", 0)),
    ("ifOperStatus_info", SNMP | {"ifOperStatus": "2"}, 1, ("oper_up", 0)),
    ("ifAdminStatus_info", SNMP | {"ifAdminStatus": "up"}, 1, ("admin_up", 1)),
    ("ifAdminStatus", SNMP | {"ifAdminStatus": "down"}, 1, ("admin_up", 0)),
    ("ifAdminStatus", SNMP | {"ifAdminStatus": "down"}, 0, None),
    ("ifOperStatus", SNMP | {"ifOperStatus": "2"}, 2, ("oper_up", 0)),
    ("node_network_info", NODE | {"operstate": "lowerlayerdown"}, 1, ("oper_up", 0)),
    ("node_network_info", NODE | {"operstate": "unknown", "adminstate": "down"}, 1, ("admin_up", 0)),
    ("node_network_info", NODE | {"operstate": "dormant"}, 1, None),
    ("node_network_info", NODE | {"operstate": "up"}, STALE, None),
    ("windows_net_current_bandwidth_bytes", WINDOWS, 1.25e8, ("capacity", 1e9)),
    ("windows_net_current_bandwidth", WINDOWS, 1e9, ("capacity", 1e9)),
    ("windows_net_nic_operation_status", WINDOWS | {"status": "not present"}, 1, ("oper_up", 0)),
    ("windows_net_nic_operation_status", WINDOWS | {"status": "down"}, 0, None),
    ("mktxp_interface_rate", MKTXP, 2500, ("capacity", 2.5e9)),
    ("mktxp_interface_disabled", MKTXP, 1, ("admin_up", 0)),
    ("mktxp_interface_disabled", MKTXP, 0, ("admin_up", 1)),
    ("mktxp_interface_running", MKTXP, 0, ("oper_up", 0)),
]


def written(*series, mapper=None, now=NOW):
    return remote_write.decode(write_v1(*series), now, mapper or Mapper())


def lines(text):
    return influx.decode(text.encode(), NOW, Mapper())


def said_of(link, result):
    return [point[2:] for point in listed(result) if point[0] == link]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("name", "labels", "link", "metric"), COUNTERS)
def test_counters(name, labels, link, metric, protocol):
    assert listed(decoded([(NOW, name, labels, 5)], protocol, Mapper())) == [(link, metric, "counter", 5)]
    assert re.fullmatch(name_patterns(())[0], name)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        (SUBINTERFACE + "ipv6_state_counters_in_octets", UNIT),
        (SUBINTERFACE + "ipv4_state_counters_out_pkts", UNIT),
        (SUBINTERFACE + "ipv6_addresses_address_state_oper_status", UNIT),
        (PORT + "v4_protocol_stats_in_octets", GNMIC),
        ("lldp_" + PORT + "state_counters_in_errors", GNMIC),
        ("windows_net_bytes_total", WINDOWS),
    ],
)
def test_parts_and_sums_of_a_port_s_traffic_are_ignored(name, labels):
    assert written((name, labels, 5)).ignored == 1


@pytest.mark.parametrize(("name", "labels", "value", "fact"), FACTS)
def test_facts(name, labels, value, fact):
    assert listed(written((name, labels, value))) == ([(IN, "bytes", *fact), (OUT, "bytes", *fact)] if fact else [])


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_facts_among_a_counter_s_labels_keep_its_times(protocol):
    up, down = {"ifOperStatus": "1", "ifHighSpeed": "100"}, {"ifAdminStatus": "down(2)"}
    result = decoded(
        [(NOW, "ifHCInOctets", SNMP | up, 5), (NOW + 9, "ifHCInOctets", SNMP | down, 6)], protocol, Mapper()
    )
    assert list(zip(said_of(IN, result), result.batch.points["time"] - NOW, strict=True)) == [
        (("oper_up", 1), 0),
        (("capacity", 1e8), 0),
        (("admin_up", 0), 9),
        (("counter", 5), 0),
        (("counter", 6), 9),
    ]
    assert (result.size, len(set(result.batch.origins))) == (2, 1)


def test_a_bad_counter_that_carries_a_fact_is_rejected_by_its_own_index():
    result = written(("ifHCInOctets", SNMP | {"ifOperStatus": "up"}, [(NOW, 1), (NOW + 1, -1)]))
    assert ([index for index, _ in result.rejected], result.origins.tolist()) == ([1], [0, 1, 0])


def test_ios_xe():
    result = lines(
        f"{XE} statistics/out_octets=1i,statistics/out_octets_64=2i,statistics/in_octets=3i,"
        'v4_protocol_stats/in_octets=4i,v6_protocol_stats/out_octets=5i,speed=1000000000i,description="to b",'
        'admin_status="if-state-up",oper_status="if-oper-state-no-pass",ether_state/negotiated_port_speed="speed-1gb"\n'
        "alias,source=r1,name=e0,path=Cisco-IOS-XE-interfaces-oper:interfaces/interface/statistics out_octets=6i"
    )
    assert said_of(IN, result) == [("counter", 3), ("capacity", 1e9), ("admin_up", 1), ("oper_up", 0)]
    points = result.batch.points
    assert points["count"][points["replica"] == FALLBACK].tolist() == [1, 6]
    assert (said_of(OUT, result)[1], result.batch.aliases[IN]) == (("counter", 2), "to b")


def test_telegraf_s_jti():
    state, unit = "/interfaces/interface/state", "/interfaces/interface/subinterfaces/subinterface"
    result = lines(
        f'{JTI} {state}/counters/in-octets=1i,{state}/high-speed=10000i,{state}/admin-status="UP",'
        f'{state}/description="to b",_sequence=4i\n'
        f"{JTI},{state}/oper-status=DOWN _sequence=4i,_timestamp=5i\n"
        f"{JTI},{unit}/@index=7 {unit}/state/counters/out-octets=2i,{unit}/ipv6/state/counters/out-octets=3i"
    )
    assert said_of(IN, result) == [("oper_up", 0), ("counter", 1), ("capacity", 1e10), ("admin_up", 1)]
    assert (said_of("r1/e0.7:out", result), result.batch.aliases[IN]) == ([("counter", 2)], "to b")


@pytest.mark.parametrize("index", [",ifIndex={} ", ",index={} ", " ifIndex={}i,"])
def test_telegraf_s_if_index_tells_ports_apart_as_a_tag_or_a_field(index):
    batch = lines("\n".join(f"if,source=r1,ifDescr=e0{index.format(k)}ifHCInOctets=1i" for k in (2, 3))).batch
    assert (batch.links, batch.origins) == ([IN, IN], ["ifIndex=2\x1f", "ifIndex=3\x1f"])


@pytest.mark.parametrize("order", ["together", "high first", "low first"])
@pytest.mark.parametrize(
    ("high", "low", "speed", "doubt"),
    [
        (100, 1e8, 1e8, None),
        (1000, 1000, 1e9, None),
        (400_000, 2**32 - 1, 4e11, None),
        (1e8, 1e8, 1e8, "in bits"),
        (1e5, 1e8, 1e8, "in kilobits"),
        (1e7, 2**32 - 1, 1e10, "in kilobits"),
        (1e10, 2**32 - 1, 1e10, "in bits"),
        (2**32 - 1, 1e9, 1e9, "ifSpeed's 1 Gbit/s is used"),
        (2**32 - 1, 2**32 - 1, None, "it is not used"),
        (1e9, 0, None, "it is not used"),
    ],
)
def test_if_high_speed_in_a_wrong_unit(high, low, speed, doubt, order):
    mapper, both = Mapper(), [("ifHighSpeed", SNMP, high), ("ifSpeed", SNMP, low)]
    requests = {"together": [both], "high first": [both[:1], both[1:]], "low first": [both[1:], both[:1]]}[order]
    first, second = (
        [value for series in requests for _, value in said_of(IN, written(*series, mapper=mapper))] for _ in range(2)
    )
    assert (first[-1:], set(second)) == (([speed], {speed}) if speed else ([], set()))
    assert [each.startswith("r1/e0 ") and doubt in each for each in mapper.problems()] == [True] * bool(doubt)


def test_absurd_speeds_are_listed_within_bounds_until_they_are_mended_or_gone():
    mapper, count = Mapper(), MOST_PROBLEMS + 2
    ports = [NODE | {"device": f"e{k}"} for k in range(count)]
    unknown = ("node_network_speed_bytes", NODE | {"device": "tap"}, (2**32 - 1) * 125_000)
    assert not listed(written(unknown, *(("node_network_speed_bytes", port, 1e15) for port in ports), mapper=mapper))
    assert mapper.problems()[MOST_PROBLEMS:] == ["Also with a speed in the wrong unit, and not listed: 2 ports."]
    written(*(("node_network_speed_bytes", port, 1e8) for port in ports[1:]), mapper=mapper)
    assert [problem.split()[0] for problem in mapper.problems()] == ["r1/e0"]
    for turn in (1, 2):
        written(mapper=mapper, now=NOW + turn * NAMES_LIFE)
    assert mapper.problems() == []
