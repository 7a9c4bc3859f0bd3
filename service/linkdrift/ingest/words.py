"""Statuses, speeds, types and names that come as words."""

import math
import re

IF_UP, IF_DOWN, IF_UNKNOWN = 1, 2, 4  # IF-MIB's codes

_STATUSES = {
    **dict.fromkeys(("up", "ready"), IF_UP),
    **dict.fromkeys(("down", "testing", "test", "dormant", "notpresent", "lowerlayerdown", "nopass"), IF_DOWN),
    **dict.fromkeys(("unknown", "invalid"), IF_UNKNOWN),
}
# As in `up(1)`, `LOWER_LAYER_DOWN`, `openconfig-interfaces:UP` and IOS-XE's `if-oper-state-ready`.
_DRESSING = re.compile(r".*:|if[-_](?:oper[-_])?state|\(.*|[-_ ]")
_SPEED = re.compile(r"(?:.*:)?(?:speed[-_])?(\d{1,6}(?:\.\d{1,3})?) ?([mgt])(?:b|bps|b/s|bit/s)?", re.ASCII)
_MULTIPLES = {"m": 1e6, "g": 1e9, "t": 1e12}
_NUMBER = re.compile(r"\d{1,20}(?:\.\d{1,20})?(?:e\+?\d{1,2})?", re.ASCII)
_LONGEST = 80
MAX_TEXT = 255  # of SNMP's strings

# IANA's numbers, for the types that routers, switches and servers have.
_IF_TYPES = {
    **{"other": 1, "ethernetcsmacd": 6, "iso88023csmacd": 7, "ds1": 18, "proppointtopointserial": 22, "ppp": 23},
    **{"softwareloopback": 24, "ds3": 30, "framerelay": 32, "atm": 37, "sonet": 39, "aal5": 49, "propvirtual": 53},
    **{"propmultiplexor": 54, "fibrechannel": 56, "fastether": 62, "fastetherfx": 69, "ieee80211": 71, "adsl": 94},
    **{"vdsl": 97, "pppmultilinkbundle": 108, "virtualipaddress": 112, "gigabitethernet": 117, "hdlc": 118},
    **{"tunnel": 131, "atmsubinterface": 134, "l2vlan": 135, "l3ipvlan": 136, "l3ipxvlan": 137, "ipforward": 142},
    **{"mplstunnel": 150, "ieee8023adlag": 161, "mpls": 166, "pos": 171, "opticalchannel": 195},
    **{"opticaltransport": 196, "infiniband": 199, "bridge": 209, "sixtofour": 215},
}
# As in `6`, `ethernetCsmacd(6)`, `iana-if-type:ethernetCsmacd` and IOS-XE's `iana-iftype-ethernet-csmacd`.
_TYPE_NUMBER = re.compile(r"(?:.*\()?(\d{1,9})\)?", re.ASCII)
_TYPE_DRESSING = re.compile(r".*:|iana-iftype|[-_]")
_HEX = re.compile(r"0x((?:[0-9A-Fa-f]{2})*)")
_MAC_BYTES = 6


def status(word: str) -> float:
    """IF-MIB's code, or NaN."""
    return _STATUSES.get(_DRESSING.sub("", word.lower()), math.nan) if len(word) <= _LONGEST else math.nan


def speed(word: str) -> float:
    """Bits per second from the likes of `SPEED_100GB`, or NaN."""
    found = _SPEED.fullmatch(word.lower()) if len(word) <= _LONGEST else None
    return float(found[1]) * _MULTIPLES[found[2]] if found else math.nan


def number(word: str) -> float:
    return float(word) if _NUMBER.fullmatch(word) else math.nan


def if_type(word: str) -> int:
    """IANA's number, or 0."""
    if len(word) > _LONGEST:
        return 0
    found = _TYPE_NUMBER.fullmatch(word)
    return int(found[1]) if found else _IF_TYPES.get(_TYPE_DRESSING.sub("", word.lower()), 0)


def text(word: str, may_be_mac: bool = False) -> str:
    """A name without its padding. snmp_exporter writes an octet string in hexadecimal."""
    if found := _HEX.fullmatch(word):
        octets = bytes.fromhex(found[1])
        word = octets.rstrip(b"\0").decode(errors="replace")
        if may_be_mac and len(octets) == _MAC_BYTES and not (word.isascii() and word.isprintable()):
            return octets.hex(":")
    return word.strip("\0 \t\r\n")[:MAX_TEXT]
