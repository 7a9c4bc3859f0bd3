import math
import re

import pytest
from pydantic import ValidationError

from linkdrift.ingest import influx, matrix, points, remote_write, repeats
from linkdrift.ingest.if_indexes import NAME_WAIT
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import SERIES_LIFE, Mapper
from linkdrift.ingest.mapping import MappingRule
from linkdrift.ingest.remote_write import decode
from linkdrift.ingest.targets import name_patterns
from linkdrift.model.batch import FALLBACK
from tests.service.ingest.senders import NOW, STALE, listed, write_v1

PORT = {"instance": "r1", "ifName": "xe-0/0/1"}
NIC = {"instance": "r1:9100", "device": "xe-0/0/1"}
IN, OUT = "r1/xe-0/0/1:in", "r1/xe-0/0/1:out"


def mapped(*series, mapper=None, now=NOW):
    return decode(write_v1(*series), now, mapper or Mapper())


@pytest.mark.parametrize(
    ("name", "labels", "link", "metric"),
    [
        ("ifHCInOctets", PORT | {"source": "prometheus"}, IN, "bytes"),
        ("ifOutOctets", {"instance": "udp://r1:161", "ifDescr": "xe-0/0/1"}, OUT, "bytes"),
        ("ifHCOutUcastPkts", PORT, OUT, "packets"),
        ("ifInErrors", PORT | {"instance": "[::1]:161"}, "[::1]/xe-0/0/1:in", "errors"),
        ("ifOutDiscards", PORT | {"instance": "r1:1161"}, "r1:1161/xe-0/0/1:out", "discards"),
        ("node_network_receive_bytes_total", NIC, IN, "bytes"),
        ("node_network_transmit_errs_total", NIC, OUT, "errors"),
        ("net_drop_out", {"host": "r1", "interface": "xe-0/0/1", "instance": "t:9273"}, OUT, "discards"),
        ("snmp_ifHCInOctets", PORT | {"agent_host": "r1", "host": "poller", "instance": "t"}, IN, "bytes"),
        ("ifcounters_out_pkts", {"source": "r1", "name": "xe-0/0/1"}, OUT, "packets"),
        ("sub_in_octets", {"source": "r1", "name": "xe-0/0/1", "index": "5"}, "r1/xe-0/0/1.5:in", "bytes"),
        ("system_network_io_bytes_total", NIC | {"direction": "transmit"}, OUT, "bytes"),
    ],
)
def test_every_collector_gives_the_same_names(name, labels, link, metric):
    assert listed(mapped((name, labels, 5))) == [(link, metric, "counter", 5)]
    assert re.fullmatch(name_patterns(())[0], name)


@pytest.mark.parametrize(
    ("name", "labels", "value", "fact"),
    [
        ("ifHighSpeed", PORT, 100_000, ("capacity", 1e11)),
        ("ifHighSpeed", PORT, 0, None),
        ("ifSpeed", PORT, 1e9, ("capacity", 1e9)),
        ("ifSpeed", PORT, 4294967295, None),
        ("ifAdminStatus", PORT, 2, ("admin_up", 0)),
        ("ifOperStatus", PORT, 1, ("oper_up", 1)),
        ("ifOperStatus", PORT, 7, ("oper_up", 0)),
        ("ifOperStatus", PORT, 4, None),
        ("ifOperStatus", PORT, STALE, None),
        ("ifOperStatus", PORT | {"ifOperStatus": "up"}, 0, ("oper_up", 0)),
        ("ifOperStatus", PORT | {"ifOperStatus": "down"}, 1, ("oper_up", 0)),
        ("node_network_speed_bytes", NIC, 1.25e8, ("capacity", 1e9)),
        ("node_network_speed_bytes", NIC, -125000, None),
        ("node_network_flags", NIC, 4099, ("admin_up", 1)),
        ("node_network_flags", NIC, 4098, ("admin_up", 0)),
        ("node_network_flags", NIC, math.inf, None),
        ("node_network_up", NIC, 0, None),
    ],
)
def test_facts_hold_of_both_directions(name, labels, value, fact):
    assert listed(mapped((name, labels, value))) == ([(IN, "bytes", *fact), (OUT, "bytes", *fact)] if fact else [])


def test_if_high_speed_beats_if_speed():
    mapper = Mapper()
    both = mapped(("ifSpeed", PORT, 1000), ("ifHighSpeed", PORT, 10), mapper=mapper)
    assert {value for *_, value in listed(both)} == {1e7}
    assert listed(mapped(("ifSpeed", PORT, 1000), mapper=mapper)) == []


def test_32_bit_twins_are_marked():
    points = mapped(("ifInOctets", PORT, 1), ("ifHCInOctets", PORT, 1), ("ifInErrors", PORT, 1)).batch.points
    assert points["replica"].tolist() == [FALLBACK, 0, 0]


def test_odd_values():
    result = mapped(("ifHCInOctets", PORT, [(NOW, v) for v in (STALE, math.nan, -1, math.inf, 2.0**65, 0.4, 2.0**64)]))
    assert [point[2:] for point in listed(result)] == [("stale", 0), ("counter", 0), ("counter", 2**64 - 2048)]
    assert [index for index, _ in result.rejected] == [2, 3, 4]


def test_other_series_are_counted():
    result = mapped(("up", PORT, [(1, 1), (2, 1)]), ("ifHCInOctets", {"instance": "r1"}, 1))
    assert (len(result.batch), result.ignored, result.rejected) == (0, 3, [])


def test_history_follows_the_name_through_renumbering_and_a_new_alias():
    changes = []
    mapper = Mapper(notice=lambda *change: changes.append(change))
    for index, alias in (("1", "old"), ("7", "new")):
        batch = mapped(("ifHCInOctets", PORT | {"ifIndex": index, "ifAlias": alias}, 1), mapper=mapper).batch
        assert (batch.links, batch.aliases) == ([IN], {IN: alias})
    assert changes == [("renumbered", 1), ("alias_edited", 1)]


def test_an_index_is_named_by_other_series():
    mapper, index = Mapper(), {"instance": "r1", "ifIndex": "3"}
    counter = ("ifHCInOctets", index, 5)
    assert listed(mapped(counter, ("ifDescr", index | {"ifDescr": "long"}, 1), mapper=mapper)) == []
    names = [("ifName", index | {"ifName": "xe-0/0/1"}, 1), ("ifAlias", index | {"ifAlias": "to b"}, 1)]
    batch = mapped(counter, *names, mapper=mapper).batch
    assert (batch.links, batch.aliases) == ([IN], {IN: "to b", OUT: "to b"})
    renumbered = [("ifName", index | {"ifName": "ae0"}, 1), ("ifName", index | {"ifName": "xe-0/0/1"}, STALE)]
    mapped(*renumbered, mapper=mapper)
    assert mapped(counter, mapper=mapper).batch.links == ["r1/ae0:in"]


@pytest.mark.parametrize(("names", "link"), [({"ifDescr": "long"}, "r1/long:in"), ({}, "r1/ifIndex.3:in")])
def test_an_index_that_gets_no_name(names, link):
    mapper, index = Mapper(), {"instance": "r1", "ifIndex": "3"}
    mapped(("ifHCInOctets", index, 5), ("ifDescr", index | names, 1), mapper=mapper)
    assert mapped(("ifHCInOctets", index, [(NOW + NAME_WAIT, 5)]), mapper=mapper).batch.links == [link]


def test_rules_come_first_and_in_order():
    rules = [
        MappingRule(name="if*", labels={"ifName": ["lo", "veth*"]}, ignore=True),
        MappingRule(name="port_[rt]x_mbps", link="{site}/{a.b}", kind="rate", unit="bits", scale=1e6, alias="{d}"),
        MappingRule(name="port_*", link="{site}", metric="{what}", source="fixed"),
    ]
    result = mapped(
        ("ifHCInOctets", PORT | {"ifName": "veth1"}, 1),
        ("ifHCInOctets", PORT, 2),
        ("port_rx_mbps", {"site": "{d}", "a.b": "1", "d": "text", "instance": "i"}, 3),
        ("port_rx_mbps", {"site": "s", "what": "flows"}, 4),
        ("port_rx_mbps", {}, 5),
        mapper=Mapper(rules),
    )
    assert listed(result) == [
        (IN, "bytes", "counter", 2),
        ("{d}/1", "bytes", "rate", 3e6),
        ("s", "flows", "counter", 4),
    ]
    assert result.batch.points["bits"].tolist() == [0, 1, 0]
    assert (result.batch.sources, result.batch.aliases, result.ignored) == (["r1", "i", "fixed"], {"{d}/1": "text"}, 2)
    assert [bool(re.fullmatch(pattern, "port_tx_mbps")) for pattern in name_patterns(rules)] == [False, True, True]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [({}, "either"), ({"link": "{a"}, "stray brace"), ({"link": "a", "scale": 8}, "cannot be scaled")],
)
def test_bad_rules(rule, cause):
    with pytest.raises(ValidationError, match=cause):
        MappingRule(name="x", **rule)


@pytest.mark.parametrize(("limits", "pace"), [(Limits(series=250), 0), (Limits(), SERIES_LIFE // 3)])
def test_series_that_come_and_go_are_forgotten(limits, pace):
    mapper = Mapper(limits=limits)
    for turn in range(30):
        mapped(*(("x", {"id": f"{turn}-{i}"}, 1) for i in range(100)), mapper=mapper, now=NOW + turn * pace)
        assert len(mapper.table) <= 800


def test_a_sender_that_repeats_its_series_gets_the_same_names_unless_other_samples_count():
    mapper = Mapper()

    def poll(time, octets, other=PORT):
        series = ("ifHCInOctets", PORT, [(time, octets)]), ("ifHCOutOctets", other, [(time, 5)])
        return mapped(*series, mapper=mapper).batch

    first, second = poll(NOW - 1, 1), poll(NOW, 2)
    assert second.links is first.links
    assert (first.points["count"].tolist(), second.points["count"].tolist()) == ([1, 5], [2, 5])
    assert poll(NOW, math.nan).links == [OUT]
    assert poll(NOW, 3, PORT | {"ifName": "b"}).links == [IN, "r1/b:out"]


def test_every_protocol_uses_the_kernels_that_the_warm_up_has_compiled():
    remote_write.warm_up()
    assert repeats._read.signatures
    mapped(("ifHCInOctets", PORT, 1), ("sysUpTime", {"instance": "r1"}, 1))
    mapped(("ifHCInOctets", {"instance": "r1", "ifIndex": "1"}, 1), ("node_network_info", NIC | {"operstate": "up"}, 1))
    influx.decode(b"interface,source=r1,ifName=a ifHCInOctets=1i", NOW, Mapper(), precision="ns")
    matrix.decode(b'{"data": {"result": [{"metric": {}, "values": [[1, "1"], [2, "1"]]}]}}', NOW, Mapper(), 0, {})
    assert [len(kernel.signatures) for kernel in (points.fill, points.gather, repeats._read)] == [1, 1, 1]
