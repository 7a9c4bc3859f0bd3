"""Units, as cells and headers spell them."""

import functools
import re
from typing import NamedTuple

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4, "p": 5}
_UNIT = re.compile(
    r"(?P<prefix>kilo|mega|giga|tera|kibi|mebi|gibi|tebi|[kmgtp]i?|) ?"
    r"(?P<base>bits?|bytes?|octets?|b|packets?|pkts?|pck|p(?=ps|/s)|(?<=[kmgi])o(?=/s))"
    r"(?:(?P<ps>ps)|(?: ?/ ?| per )(?P<period>.+)|(?P<inverse>[ ·]s\^?[-⁻−][1¹]))?",
    re.IGNORECASE | re.ASCII,
)
_PERIOD = re.compile(r"([1-9]\d{0,4})? ?([a-z]+)\.?", re.IGNORECASE | re.ASCII)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("week", "weeks"), 7 * 86400),
}
_INTERVALS = ("interval", "step", "sample", "poll", "period", "bin")
_BARE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{2,30})[)\]]", re.DOTALL)
# Grafana writes a trickle as `250 mb/s` or `33 mp/s`. In a header, people mean megabits by that.
_MILLI = re.compile(r"m[bBp]/s")

PER_INTERVAL = -1


class Measure(NamedTuple):
    """What a unit says: the factor to bits, bytes or packets; which of them; and in how many seconds."""

    factor: float = 1.0
    base: str = ""
    period: int = 0  # 0 where it does not say, or PER_INTERVAL


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Measure | None:
    """Read `Mbit/s`, `KiB`, `kpps`, `bits per hour` or a bare `G`."""
    text = text.strip().strip("()[]")
    if text in _BARE_PREFIXES:
        return Measure(_BARE_PREFIXES[text])
    match = _UNIT.fullmatch(text)
    if not match:
        return None
    period = parse_period(match["period"]) if match["period"] else int(bool(match["ps"] or match["inverse"]))
    if period is None:
        return None
    spelled, prefix = match["base"].lower(), match["prefix"].lower()
    if spelled == "b":
        # Only the case tells bits from bytes, and capitals throughout (MBPS) have lost it: that is written for bits.
        base = "bytes" if match["base"] == "B" and match["ps"] != "PS" else "bits"
    else:
        base = "packets" if spelled[0] == "p" else "bits" if spelled.startswith("bit") else "bytes"
    return Measure(float((1024 if prefix.endswith("i") else 1000) ** _POWERS[prefix[:1]]), base, period)


def parse_period(text: str) -> int | None:
    """The seconds in what follows a unit's `per`: `s`, `hour`, `5 min`."""
    if text.lower() in _INTERVALS:
        return PER_INTERVAL
    match = _PERIOD.fullmatch(text)
    return int(match[1] or 1) * _SECONDS[match[2].lower()] if match and match[2].lower() in _SECONDS else None


def is_milli(unit: str) -> bool:
    return bool(_MILLI.fullmatch(unit))


@functools.lru_cache(maxsize=256)
def parse_cell_unit(text: str) -> Measure | None:
    """The unit after a number in a cell."""
    measure = parse_unit(text)
    return measure._replace(factor=1e-3) if measure and is_milli(text) else measure


def split_unit(header: str) -> tuple[str, Measure | None]:
    """Part `uplink (Mbit/s)` into its name and its unit."""
    match = _BRACKETED.fullmatch(header) if header.endswith((")", "]")) else None
    measure = parse_unit(match[2]) if match else None
    return (match[1], measure) if match and measure and measure.base else (header, None)
