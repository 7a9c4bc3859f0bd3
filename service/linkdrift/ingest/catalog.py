"""The interface series of the common collectors, which need no rules.

An Influx field is named MEASUREMENT_FIELD, as Telegraf names it for Prometheus, so one catalog serves every route.
"""

import functools
import re
from enum import IntEnum
from typing import NamedTuple

from linkdrift.ingest.mapping import SeriesLabels
from linkdrift.model.batch import BYTES, Kind


class Reading(IntEnum):
    """How a sample's number is to be read."""

    PLAIN = 0
    IF_STATUS = 1  # IF-MIB's codes
    IF_SPEED = 2  # a 32-bit gauge that saturates
    IF_HIGH_SPEED = 3
    LINUX_FLAGS = 4
    NAMES = 5  # no number: its labels name or describe the interface


class Meaning(NamedTuple):
    kind: Kind
    metric: str = BYTES
    direction: str = ""  # empty for a fact about both, or where a label gives it
    reading: Reading = Reading.PLAIN
    scale: float = 1.0
    fallback: bool = False  # a lesser version of another counter


class Family(NamedTuple):
    """One collector's vocabulary. Of each tuple of labels, the first that is present counts."""

    prefix: str  # a regular expression
    meanings: dict[str, Meaning]
    devices: tuple[str, ...]
    interfaces: tuple[str, ...]
    aliases: tuple[str, ...] = ()


class InterfaceSeries(NamedTuple):
    meaning: Meaning
    device: str
    interface: str  # empty where there is only an index
    if_index: str
    alias: str


def _counters(pattern: str, words: dict[str, str], ways: str = "in out", fallback: bool = False) -> dict[str, Meaning]:
    return {
        pattern.format(way=way, word=word): Meaning(Kind.COUNTER, metric, direction, fallback=fallback)
        for direction, way in zip(("in", "out"), ways.split(), strict=True)
        for word, metric in words.items()
    }


_NAMES = Meaning(Kind.CAPACITY, reading=Reading.NAMES)
_ADMIN_STATUS = Meaning(Kind.ADMIN_UP, reading=Reading.IF_STATUS)
_OPER_STATUS = Meaning(Kind.OPER_UP, reading=Reading.IF_STATUS)

_IF_MIB = {
    **_counters("ifHC{way}{word}", {"Octets": BYTES, "UcastPkts": "packets"}, "In Out"),
    **_counters("if{way}{word}", {"Octets": BYTES, "UcastPkts": "packets"}, "In Out", fallback=True),
    **_counters("if{way}{word}", {"Errors": "errors", "Discards": "discards"}, "In Out"),
    "ifHighSpeed": Meaning(Kind.CAPACITY, reading=Reading.IF_HIGH_SPEED, scale=1e6),
    "ifSpeed": Meaning(Kind.CAPACITY, reading=Reading.IF_SPEED),
    "ifAdminStatus": _ADMIN_STATUS,
    "ifOperStatus": _OPER_STATUS,
    **dict.fromkeys(("ifName", "ifDescr", "ifAlias"), _NAMES),
}
_NODE = {
    **_counters(
        "{way}_{word}_total",
        {"bytes": BYTES, "packets": "packets", "errs": "errors", "drop": "discards"},
        "receive transmit",
    ),
    "speed_bytes": Meaning(Kind.CAPACITY, scale=8.0),
    "flags": Meaning(Kind.ADMIN_UP, reading=Reading.LINUX_FLAGS),
    # Not node_network_up, which is 0 for the many working interfaces whose state Linux calls "unknown".
    "carrier": Meaning(Kind.OPER_UP),
    "info": _NAMES,
}
_TELEGRAF_NET = {
    **_counters("{word}_{way}", {"bytes": BYTES, "packets": "packets"}, "recv sent"),
    **_counters("{word}_{way}", {"err": "errors", "drop": "discards"}),
    "speed": Meaning(Kind.CAPACITY, scale=1e6),
}
_OPENCONFIG = {
    **_counters("{way}_{word}", {"octets": BYTES, "pkts": "packets", "errors": "errors", "discards": "discards"}),
    **_counters("{way}_{word}", {"unicast_pkts": "packets"}, fallback=True),
    "port_speed": Meaning(Kind.CAPACITY),
    "admin_status": _ADMIN_STATUS,
    "oper_status": _OPER_STATUS,
    "description": _NAMES,
}
_OTEL = {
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
_IF_NAMES = ("ifName", "ifDescr")
_OTEL_INTERFACES = ("network_interface_name", "device", "system_device")
PEER = "__peer__"  # the sender's address, for those that name no host

FAMILIES = (
    Family("", _IF_MIB, (*_SCRAPED, "agent_host", "source", "sysName", *_HOSTS), _IF_NAMES, ("ifAlias",)),
    Family("node_network_", _NODE, (*_SCRAPED, *_HOSTS), ("device",), ("ifalias",)),
    Family("net_", _TELEGRAF_NET, (*_HOSTS, *_SCRAPED), ("interface",)),
    Family("system_network_", _OTEL, (*_HOSTS, "k8s_node_name", "host_id", *_SCRAPED), _OTEL_INTERFACES),
    # Telegraf's snmp and gnmi inputs, whose measurements the user names. There, `host` is the poller.
    Family(".+_", _IF_MIB, ("agent_host", "source", "sysName", "hostname", *_SCRAPED, "host"), _IF_NAMES, ("ifAlias",)),
    Family(".+_", _OPENCONFIG, ("source",), ("name", "interface_name"), ("description",)),
)
_PATTERNS = tuple(re.compile(f"(?:{family.prefix})({'|'.join(family.meanings)})") for family in FAMILIES)

# OpenTelemetry's attributes, which Prometheus spells with underscores.
_DOTTED = {
    dotted: dotted.replace(".", "_")
    for dotted in (
        "host.name",
        "host.id",
        "k8s.node.name",
        "service.instance.id",
        "system.device",
        "network.interface.name",
        "network.io.direction",
    )
}
_DIRECTIONS = {"receive": "in", "transmit": "out"}
# OpenConfig repeats the interface's leaves for parts of its traffic.
_PART_OF_TRAFFIC = re.compile(r"ipv[46]|mpls|ethernet|qos|lldp|lacp|macsec")
_LONGEST = 512  # no real path or address is longer, and patterns are not run over more
_SCHEME = re.compile(r"\A[a-z][a-z0-9]*://")
# node_exporter, SNMP and snmp_exporter. Any other port stays, as it may be all that tells two agents apart.
_USUAL_PORT = re.compile(r"(\[[^\]]+\]|[^:]+):(?:9100|161|9116)")


def name_pattern() -> str:
    """A regular expression, good in PromQL too, for every name in the catalog."""
    return "|".join(f"{family.prefix}({'|'.join(family.meanings)})" for family in FAMILIES)


def find(name: str, labels: SeriesLabels) -> InterfaceSeries | None:
    """What a series measures, and on which interface."""
    candidates = _candidates(name)
    if not candidates:
        return None
    labels = labels | {plain: labels[dotted] for dotted, plain in _DOTTED.items() if dotted in labels}
    for family, leaf in candidates:
        meaning = family.meanings[leaf]
        device, interface = _first(labels, family.devices), _first(labels, family.interfaces)
        index = labels.get("ifIndex", "") if family.meanings is _IF_MIB else ""
        if family.meanings is _OPENCONFIG:
            if not (device and interface) or _is_part_of_traffic(name, leaf, labels):
                continue
            interface += f".{labels['index']}" if labels.get("index") else ""
        elif family.meanings is _OTEL:
            direction = _DIRECTIONS.get(_first(labels, ("network_io_direction", "direction")))
            if direction is None:
                continue
            meaning = meaning._replace(direction=direction)
        elif meaning.reading == Reading.IF_STATUS and leaf in labels:  # a state set: one 0-or-1 series for each state
            if labels[leaf] != "up":
                continue
            meaning = meaning._replace(reading=Reading.PLAIN)
        if interface or index:
            device = _device(device or labels.get(PEER) or "unknown")
            return InterfaceSeries(meaning, device, interface, index, _first(labels, family.aliases))
    return None


@functools.lru_cache(maxsize=4096)
def _candidates(name: str) -> tuple[tuple[Family, str], ...]:
    spelled = re.sub(r"[-./]", "_", name)
    found = zip(FAMILIES, (pattern.fullmatch(spelled) for pattern in _PATTERNS), strict=True)
    return tuple((family, match[1]) for family, match in found if match)


def _is_part_of_traffic(name: str, leaf: str, labels: SeriesLabels) -> bool:
    path = labels.get("path", "")[:_LONGEST] + (name if "/" in name else "")
    return leaf != "port_speed" and bool(_PART_OF_TRAFFIC.search(path))


def _first(labels: SeriesLabels, names: tuple[str, ...]) -> str:
    return next(filter(None, map(labels.get, names)), "")


def _device(address: str) -> str:
    if ":" not in address or len(address) > _LONGEST:
        return address
    address = _SCHEME.sub("", address)
    usual = _USUAL_PORT.fullmatch(address)
    return usual[1] if usual else address
