"""What vendors' usual names for interfaces, and operators' aliases, say about a port's layer."""

import functools
import re
from typing import NamedTuple

from linkdrift.model.ports import Layer

# Each kind of aggregate by its short name, with its other spellings.
_AGGREGATES = {
    "ae": "ae",
    "be": "be|bundle-?ether",
    "po": "po|port-?channel",
    "bagg": "bagg|bridge-aggregation",
    "ragg": "ragg|route-aggregation",
    "ag": "agg?|aggregate(?:port)?",
    "trk": "trk",
    "lag": "lagg?|link[ -]aggregate",
    "trunk": "eth-trunk",
    "pos": "bundle-pos",
    "bond": "bond(?:ing|ethernet)?",
    "team": "team",
    "reth": "reth",
    "smartgroup": "smartgroup",
}
_AGGREGATE = re.compile(
    "(?:" + "|".join(f"(?P<{short}>{spellings})" for short, spellings in _AGGREGATES.items()) + r")[ _-]?\d{1,9}"
)
# Their traffic also crosses a physical port, or never leaves the device.
_REPEATING = re.compile(
    r"(?:lo|(?:in)?loop(?:back)?|vl|vlan(?:if|-interface)?|irb|bvi|bdi|vbdif|ve|rvi|nve|vxlan|vtep|lsi"
    r"|tu|tun|tunnel(?:-te|-ip)?|gre|ipip|sit|st|wg|br|bridge|virbr|vmbr|docker|cni|dummy)(?:[ _-]?\d[\d/]*)?"
    r"|br-\w+|default_vlan|(?:register-tunnel|cbp|pip|esi|jsrv|rbeb)\d*|(?:gr|ip|lt|mt|vt|ut|ud)-\d+/\d+/\d+"
)
# These repeat nothing, though they are no network cable's end: a guest's port, a console, or a route that discards.
_TERMINAL = re.compile(r"(?:nu|null|dsc|console|tap|vnet|vif)(?:[ _-]?\d[\w./]*)?|(?:veth|cali|lxc|tap)[\w-]+")
_ETHERNET = re.compile(
    r"(?:(?:fe|ge|xe|et)-|(?:[a-z-]*ethernet|[a-z]*gige|\d*x?ge|fa|gi|te|twe?|fo|hu|eth?|swp|en[ops]) ?)\d[\w/:]*"
)
_UNIT = re.compile(r"(.+)(?:\.\d+(?:@\S+|-802\.1q vlan subif)?|-mpls layer)|(?![a-z]{2}-\d)(.+):\d+", re.IGNORECASE)

_PARENT = r"([a-z][\w-]*(?: \d+)?)"
# A bare name is left alone: "to core2 ae1" names the far end's.
_MEMBER_OF = re.compile(rf"\b(?:(?:member|part|slave)(?: of| in|:)? |(?:lag|bundle|parent) ?[:=] ?){_PARENT}")
_ITS_MEMBER = re.compile(r"(?<![\w-])([a-z][\w-]{0,30}\d)[ _-]member\b")
_BRACKETED = re.compile(rf"\[{_PARENT}\]")
_MEMBER_WORDS = re.compile("member|part|slave|lag|bundle|parent")
_REMEMBERED = 1 << 15


class Reading(NamedTuple):
    layer: Layer | None = None  # None if the name says nothing
    repeats: bool = False
    base: str = ""  # the interface that it is a unit of, if the device has that one


SAYS_NOTHING = Reading()


@functools.lru_cache(_REMEMBERED)
def read_name(interface: str) -> Reading:
    if unit := _UNIT.fullmatch(interface):
        base = whole = unit[1] or unit[2]
        for _ in range(2):  # a VLAN in a VLAN
            if inner := _UNIT.fullmatch(whole):
                whole = inner[1] or inner[2]
        return Reading(*_read_whole(whole.lower())[:2], base)
    return _read_whole(interface.lower())


def _read_whole(name: str) -> Reading:
    if _ETHERNET.fullmatch(name):
        return Reading(Layer.PHYSICAL)
    if _AGGREGATE.fullmatch(name):
        return Reading(Layer.AGGREGATE)
    if _REPEATING.fullmatch(name):
        return Reading(Layer.VIRTUAL, repeats=True)
    return Reading(Layer.VIRTUAL) if _TERMINAL.fullmatch(name) else SAYS_NOTHING


@functools.lru_cache(_REMEMBERED)
def short_name(interface: str) -> str:
    """The same for all spellings of an aggregate, such as `Po10` and `port-channel10`."""
    name = interface.lower()
    if match := _AGGREGATE.fullmatch(name):
        return f"{match.lastgroup}{int(name[match.end(match.lastgroup or 0) :].lstrip(' _-'))}"
    return name


def parents_named(alias: str) -> list[str]:
    """The short names of what an alias says that its port is a member of."""
    text = alias.lower()
    names = _BRACKETED.findall(text) if "[" in text else []
    if _MEMBER_WORDS.search(text):
        names += _MEMBER_OF.findall(text) + _ITS_MEMBER.findall(text)
    for name in tuple(names):
        if " " in name:  # "lag 1" is a name, and "ae1 10" only begins with one
            names.append(name.partition(" ")[0])
    return list(map(short_name, names))
