"""The interface series of the common collectors, which need no rules.

An Influx field is named MEASUREMENT_FIELD, as Telegraf names it for Prometheus, so one catalog serves every route.
"""

import functools
import re
from enum import IntEnum
from typing import NamedTuple

from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.ports import FCS_ERRORS


class Reading(IntEnum):
    """How a sample's number is to be read."""

    PLAIN = 0
    IF_STATUS = 1  # IF-MIB's codes
    IF_SPEED = 2  # a 32-bit gauge that saturates
    IF_HIGH_SPEED = 3
    LINUX_FLAGS = 4
    NAMES = 5  # no number: its labels name or describe the interface
    SPEED = 6
    NEGATED = 7  # 1 for no
    STATED = 8  # a label gives the value, which is held as the scale; a sample of 0 says that it does not hold


class Meaning(NamedTuple):
    kind: Kind
    metric: str = BYTES
    direction: str = ""  # empty for a fact about both, or where a label gives it
    reading: Reading = Reading.PLAIN
    scale: float = 1.0
    fallback: bool = False  # a lesser version of another counter
    carried: float = 1.0  # what stands for the sample, where the fact is a label of another series


class Family(NamedTuple):
    """One collector's vocabulary. Of each tuple of labels, the first that is present counts."""

    prefix: str  # a regular expression
    meanings: dict[str, Meaning]
    devices: tuple[str, ...]
    interfaces: tuple[str, ...]
    aliases: tuple[str, ...] = ()
    subinterfaces: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()  # the meanings that may also come as labels of the same name


def _counters(pattern: str, words: dict[str, str], ways: str = "in out", fallback: bool = False) -> dict[str, Meaning]:
    return {
        pattern.format(way=way, word=word): Meaning(Kind.COUNTER, metric, direction, fallback=fallback)
        for direction, way in zip(("in", "out"), ways.split(), strict=True)
        for word, metric in words.items()
    }


def _speed(scale: float = 1.0) -> Meaning:
    return Meaning(Kind.CAPACITY, reading=Reading.SPEED, scale=scale)


_NAMES = Meaning(Kind.CAPACITY, reading=Reading.NAMES)
_ADMIN_STATUS = Meaning(Kind.ADMIN_UP, reading=Reading.IF_STATUS)
_OPER_STATUS = Meaning(Kind.OPER_UP, reading=Reading.IF_STATUS)
# The facts that come only as labels.
LABEL_MEANINGS = {"adminstate": _ADMIN_STATUS, "operstate": _OPER_STATUS}

IF_MIB = {
    **_counters("ifHC{way}{word}", {"Octets": BYTES, "UcastPkts": "packets"}, "In Out"),
    **_counters("if{way}{word}", {"Octets": BYTES, "UcastPkts": "packets"}, "In Out", fallback=True),
    **_counters("if{way}{word}", {"Errors": "errors", "Discards": "discards"}, "In Out"),
    "ifHighSpeed": Meaning(Kind.CAPACITY, reading=Reading.IF_HIGH_SPEED, scale=1e6),
    "ifSpeed": Meaning(Kind.CAPACITY, reading=Reading.IF_SPEED),
    "ifAdminStatus": _ADMIN_STATUS,
    "ifOperStatus": _OPER_STATUS,
    "ifAdminStatus_info": _ADMIN_STATUS,  # snmp_exporter's EnumAsInfo
    "ifOperStatus_info": _OPER_STATUS,
    **dict.fromkeys(("ifName", "ifDescr", "ifAlias"), _NAMES),
}
_NODE = {
    **_counters(
        "{way}_{word}_total",
        {"bytes": BYTES, "packets": "packets", "errs": "errors", "drop": "discards"},
        "receive transmit",
    ),
    # Not receive_frame_total, which adds overruns and wrong lengths.
    "receive_crc_errors_total": Meaning(Kind.COUNTER, FCS_ERRORS, "in"),
    "speed_bytes": _speed(8.0),
    "flags": Meaning(Kind.ADMIN_UP, reading=Reading.LINUX_FLAGS),
    # Not node_network_up, which is 0 for the many working interfaces whose state Linux calls "unknown".
    "carrier": Meaning(Kind.OPER_UP),
    "info": _NAMES,
}
_TELEGRAF_NET = {
    **_counters("{word}_{way}", {"bytes": BYTES, "packets": "packets"}, "recv sent"),
    **_counters("{word}_{way}", {"err": "errors", "drop": "discards"}),
    "speed": _speed(1e6),
}
_WINDOWS = {
    **_counters("{word}_{way}_total", {"bytes": BYTES, "packets": "packets"}, "received sent"),
    **_counters("packets_{way}_{word}_total", {"errors": "errors", "discarded": "discards"}, "received outbound"),
    "current_bandwidth_bytes": _speed(8.0),
    "current_bandwidth": _speed(),  # of older releases
    "nic_operation_status": _OPER_STATUS,
}
_MKTXP = {
    **_counters(
        "{way}_{word}_total", {"byte": BYTES, "packet": "packets", "error": "errors", "drop": "discards"}, "rx tx"
    ),
    "rate": _speed(1e6),
    "disabled": Meaning(Kind.ADMIN_UP, reading=Reading.NEGATED),
    **dict.fromkeys(("running", "status"), Meaning(Kind.OPER_UP)),
}
OPENCONFIG = {
    **_counters("{way}_{word}", {"octets": BYTES, "pkts": "packets", "errors": "errors", "discards": "discards"}),
    **_counters("{way}_{word}", {"unicast_pkts": "packets"}, fallback=True),
    "in_crc_errors": Meaning(Kind.COUNTER, FCS_ERRORS, "in"),
    "in_fcs_errors": Meaning(Kind.COUNTER, FCS_ERRORS, "in", fallback=True),
    "port_speed": _speed(),
    "high_speed": _speed(1e6),  # Junos
    "admin_status": _ADMIN_STATUS,
    "oper_status": _OPER_STATUS,
    "description": _NAMES,
}
# Cisco-IOS-XE-interfaces-oper has OpenConfig's leaves, but some are 32 bits wide, with a twin beside them.
_XE_NARROW = ("out_octets", "in_errors", "in_discards")
_XE_WIDE = {f"{leaf}_64": OPENCONFIG[leaf] for leaf in _XE_NARROW}
IOS_XE = {
    **{
        leaf: meaning._replace(fallback=True) if leaf in _XE_NARROW else meaning
        for leaf, meaning in OPENCONFIG.items()
        if "speed" not in leaf
    },
    **_XE_WIDE,
    "speed": _speed(),
}
OPENCONFIG |= _XE_WIDE
# With `str_as_tags`, the line of a status has no field but those of the message's header.
JTI = OPENCONFIG | {"_sequence": _NAMES}
OTEL = {
    word + suffix: Meaning(Kind.COUNTER, metric)
    for metric, words in {
        BYTES: ("io", "io_bytes"),
        "packets": ("packets", "packet_count"),
        "errors": ("errors",),
        "discards": ("dropped", "packet_dropped", "dropped_packets"),
    }.items()
    for word in words
    for suffix in ("", "_total")
}

_SCRAPED = ("exported_instance", "instance", "service_instance_id")
_HOSTS = ("host_name", "hostname", "host")
EXPORTER_DEVICES = (*_SCRAPED, "agent_host", "source", "sysName", *_HOSTS)
TELEGRAF_DEVICES = ("agent_host", "source", "sysName", "hostname", *_SCRAPED, "host")
NODE_DEVICES = (*_SCRAPED, *_HOSTS)
_IF_NAMES = ("ifName", "ifDescr")
_OTEL_INTERFACES = ("network_interface_name", "device", "system_device")
PEER = "__peer__"  # the sender's address, for those that name no host

_IF_FACTS = ("ifAdminStatus", "ifOperStatus", "ifHighSpeed", "ifSpeed")
_YANG_FACTS = ("admin_status", "oper_status", "port_speed")
_YANG = (("source",), ("name", "interface_name"), ("description",), ("index", "subinterface_index"), _YANG_FACTS)
_JTI_PORT, _JTI_UNIT = "interfaces_interface_name", "interfaces_interface_subinterfaces_subinterface_index"

FAMILIES = (
    Family("", IF_MIB, EXPORTER_DEVICES, _IF_NAMES, ("ifAlias",), (), _IF_FACTS),
    Family("node_network_", _NODE, NODE_DEVICES, ("device",), ("ifalias",), (), ("adminstate", "operstate")),
    Family("windows_net_", _WINDOWS, (*_SCRAPED, *_HOSTS), ("nic",)),
    Family("mktxp_interface_", _MKTXP, ("routerboard_name", "routerboard_address", *_SCRAPED), ("name",), ("comment",)),
    Family("net_", _TELEGRAF_NET, (*_HOSTS, *_SCRAPED), ("interface",)),
    Family("system_network_", OTEL, (*_HOSTS, "k8s_node_name", "host_id", *_SCRAPED), _OTEL_INTERFACES),
    # Telegraf's snmp, gnmi and JTI inputs, whose measurements the user names, and gnmic. There, `host` is the poller.
    Family(".+_", IF_MIB, TELEGRAF_DEVICES, _IF_NAMES, ("ifAlias",), (), _IF_FACTS),
    Family(".+_", IOS_XE, *_YANG),
    Family(".+_", OPENCONFIG, *_YANG),
    Family(".+_", JTI, ("device", "system_id"), (_JTI_PORT,), ("description",), (_JTI_UNIT,), _YANG_FACTS),
)
_PATTERNS = tuple(re.compile(f"(?:{family.prefix})({'|'.join(family.meanings)})") for family in FAMILIES)


def name_pattern() -> str:
    """A regular expression, good in PromQL too, for every name in the catalog."""
    return "|".join(f"{family.prefix}({'|'.join(family.meanings)})" for family in FAMILIES)


def spelled(name: str) -> str:
    """As Prometheus would spell it."""
    return re.sub(r"[-./]", "_", name)


@functools.lru_cache(maxsize=4096)
def candidates(name: str) -> tuple[tuple[Family, str], ...]:
    """The families that have a metric's name, each with the part of it that is the key of a meaning."""
    found = zip(FAMILIES, (pattern.fullmatch(spelled(name)) for pattern in _PATTERNS), strict=True)
    return tuple((family, match[1]) for family, match in found if match)
