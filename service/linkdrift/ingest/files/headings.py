"""What the words of a name say: `wan_in_mbps`, `rxkB/s`, `Bytes Received/sec`, `ifIndex`."""

import functools
import re
from enum import Enum, auto
from typing import NamedTuple

from linkdrift.ingest.files.numbers import normalize
from linkdrift.ingest.files.units import Measure, parse_period, parse_unit

_LONGEST = 300  # characters of a name that are looked at
# The humps of camel case, but not those inside kB, KiB and MBit.
_HUMP = re.compile(
    r"(?<=[a-z])(?=[A-Z])(?!(?<=[kK])B|(?<=[kKMGT]i)B)|(?<=[A-Z])(?=[A-Z][a-z])(?!(?<![A-Z]{2})(?<=[KMGT])B)"
)
_AFTER_NUMBERED_WORD = re.compile(r"(?<=[A-Za-z])(\d+)(?=[A-Za-z])")
_WORD = re.compile(r"[^\W_]+|/")
_DIRECTIONS = {
    **dict.fromkeys(("in", "inbound", "incoming", "input", "ingress", "rx", "recv", "receive", "received"), "in"),
    **dict.fromkeys(("out", "outbound", "outgoing", "output", "egress", "tx", "send", "sent", "transmit"), "out"),
    **{"download": "in", "down": "in", "upload": "out", "up": "out", "transmitted": "out"},
}
_GLUED = re.compile(r"(rx|tx|in|out)(.+)|(.+)(in|out)", re.IGNORECASE)
_FAULTS = {
    **dict.fromkeys(("errors", "errs", "err"), "errors"),
    **dict.fromkeys(("discards", "discarded", "drops", "dropped"), "discards"),
}
# These are faults beside a direction alone, as in `rx_drop`; a "cable drop" is a link.
_LONE_FAULTS = {"error": "errors", "discard": "discards", "drop": "discards"}
_ABOUT_TRAFFIC = {"traffic", "rate", "throughput", "bandwidth", "volume", "usage", "data", "total", "value"}
_FILLERS = {"if", "hc", "net", "network", "n", "num", "count", "avg", "average", "mean", "speed", *_ABOUT_TRAFFIC}
_SPEED = re.compile(r"(?:link ?)?(?:capacity|bandwidth|bw|speed)(?: ?raw)?(?: in)? ?(.*)", re.IGNORECASE)
# Words that fit a unit's pattern, and are more often part of a name: "Gigabit Ethernet", "Packet".
_NAMES_TOO = re.compile(r"b|p[bi].*|(?:kilo|mega|giga|tera)?bit|byte|octet|packet", re.IGNORECASE)


class Heading(NamedTuple):
    measure: Measure | None = None  # its base is bits, bytes, packets, errors or discards
    unit: str = ""  # as it is spelled
    direction: str = ""
    rest: tuple[str, ...] = ()  # the words that say something else, such as which link
    may_be_speed: bool = False  # as in "transit 100 Mbps"


def words_of(name: str) -> list[str]:
    spaced = _HUMP.sub(" ", _AFTER_NUMBERED_WORD.sub(r"\1 ", normalize(name[:_LONGEST])))
    return _WORD.findall(spaced)


@functools.lru_cache(maxsize=4096)
def read_heading(name: str) -> Heading:
    # Not the labels of `name{alias="1 Gbps"}`, nor the adapter of `\\host\Interface(1 Gbps NIC)\Bytes Sent/sec`.
    name = name.rpartition("\\")[2] if name.startswith("\\") else name.partition("{")[0]
    words = [part for word in words_of(re.sub(r"\(in (?=\w)", "(", name)) for part in _unglued(word)]
    lower = [word.lower() for word in words]
    ways = [_DIRECTIONS[word] for word in lower if word in _DIRECTIONS]
    direction = "out" if "out" in ways else "in" if ways else ""  # "Out in Mbps"
    said = {n for n, word in enumerate(lower) if word in _DIRECTIONS or word in _FILLERS}
    units = {n: measure for n in range(len(words)) if (measure := _unit_at(words, n))}
    if not units:
        return Heading(None, "", direction, tuple(word for n, word in enumerate(words) if n not in said))
    # `octets_mbps` is in Mbps, and `errors_packets` counts errors.
    at = max(units, key=lambda n: (units[n].base in ("bits", "bytes"), units[n].base != "packets", units[n].period, n))
    measure, spelled = units[at], [at]
    if (
        at
        and measure.factor == 1
        and len(words[at - 1]) > 1
        and (whole := parse_unit(" ".join(words[at - 1 : at + 1])))
    ):
        measure, spelled = whole, [at - 1, at]
    if not measure.period:
        period, after = _period_after(lower, at)
        if period is None:
            return Heading(None, "", direction, tuple(words))
        measure, spelled = measure._replace(period=period), spelled + after
    rest = tuple(word for n, word in enumerate(words) if n not in {*said, *units, *spelled})
    may_be_speed = at > 0 and words[at - 1].isdecimal() and words[at - 2] != "/" and measure.factor > 1
    unit = " ".join(words[n] for n in spelled).replace(" / ", "/")
    return Heading(measure, unit, direction, rest, may_be_speed)


def _unglued(word: str) -> list[str]:
    """`rxkB` and `inoctets` are two words each."""
    if (match := _GLUED.fullmatch(word)) and word.lower() not in _DIRECTIONS:
        other = match[2] or match[3]
        if (len(other) > 1 and parse_unit(other)) or other.lower() in _FAULTS | _LONE_FAULTS:
            return [part for part in match.groups() if part]
    return [word]


def _unit_at(words: list[str], at: int) -> Measure | None:
    word, others = words[at], [other.lower() for other in words[:at] + words[at + 1 :]]
    if fault := _FAULTS.get(word.lower()):
        return Measure(base=fault)
    if word.lower() in _LONE_FAULTS and all(other in (*_DIRECTIONS, "/", "s") for other in others):
        return Measure(base=_LONE_FAULTS[word.lower()])
    measure = parse_unit(word)
    if not measure or not measure.base:
        return None
    if measure.period or _period_after([each.lower() for each in words], at)[0]:
        return measure
    if _NAMES_TOO.fullmatch(word):
        return None
    if len(word) == 2:
        # GB is a country too, and MB a province.
        of_traffic = [other in _DIRECTIONS or other in _ABOUT_TRAFFIC for other in others]
        if not (all(of_traffic) or (at == len(words) - 1 and (any(of_traffic) or word in ("kB", "KB", "MB")))):
            return None
        # A volume in a name that has no capitals, `rx_mb`, is written for bytes.
        return measure._replace(base="bytes") if word.islower() else measure
    return measure


def _period_after(words: list[str], unit: int) -> tuple[int | None, list[int]]:
    """The period and its words. It is 0 if there is none, and None in a ratio such as bytes per packet."""
    if words[unit + 1 : unit + 2] in (["s"], ["sec"], ["second"], ["ps"]):
        return 1, [unit + 1]
    per = unit + 1
    while per < len(words) and (words[per] in _DIRECTIONS or words[per] in _FILLERS or words[per] in _FAULTS):
        per += 1
    if words[per : per + 1] == ["persec"]:
        return 1, [per]
    if words[per : per + 1] not in (["per"], ["/"]):
        return 0, []
    for end in (per + 3, per + 2):
        if end <= len(words) and (period := parse_period(" ".join(words[per + 1 : end]))):
            return period, list(range(per, end))
    return None if words[per] == "per" else 0, []


def speed_unit(name: str) -> Measure | None:
    """The unit in a topology's `capacity` or `bandwidth_mbps`. None if the name is not that of a link's speed."""
    match = _SPEED.fullmatch(" ".join(words_of(name)).replace(" / ", "/"))
    if not match:
        return None
    unit = "bps" if match[1] == "Bps" else match[1]  # `capacity_bps` in title case
    measure = (parse_unit(unit) or read_heading(unit).measure) if unit else Measure()
    return measure if measure and measure.base in ("", "bits", "bytes") else None


class Role(Enum):
    """What a column's name says that it tells."""

    LINK = auto()
    DEVICE = auto()
    DIRECTION = auto()
    TIME = auto()  # the calendar, or the length of an interval


_ROLES = {
    Role.LINK: "link series interface iface intf if ifname ifdescr ifindex ifid nic adapter port circuit tunnel vlan "
    "subinterface item sensor channel oid slot card asn srcas dstas vrf schnittstelle interfaz",
    Role.DEVICE: "device dev host router switch node instance agent server sysname site pop ip address target gerät",
    Role.DIRECTION: "direction dir richtung",
    Role.TIME: "interval second minute hour day weekday dayofweek dow week month quarter wochentag",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
IDENTIFIERS = ("id", "index", "idx", "uuid", "key")
_NAMED = re.compile(rf"(.+?)(?:name|number|num|no|nr|{'|'.join(IDENTIFIERS)})")


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    words = [word.casefold() for word in words_of(name)]
    whole = "".join(words)
    named = _NAMED.fullmatch(whole)
    role = _ROLE_OF.get(whole) or (_ROLE_OF.get(named[1]) if named else None)
    return role or (Role.LINK if words and words[-1] in IDENTIFIERS else None)


def is_identifier(name: str) -> bool:
    """Whether numbers under this name can only be identifiers: `itemid` and `ifIndex`, but not `port` or `Boise ID`."""
    whole = "".join(words_of(name)).casefold()
    return any(whole.endswith(end) and whole.removesuffix(end) in ("", *_ROLE_OF) for end in IDENTIFIERS)
