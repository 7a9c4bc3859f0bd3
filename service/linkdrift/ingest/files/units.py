"""Units, as cells and headers spell them."""

import functools
import re
from typing import NamedTuple

_PREFIXES = {"": 0, "k": 1, "kilo": 1, "m": 2, "mega": 2, "g": 3, "giga": 3, "t": 4, "tera": 4, "p": 5}
_UNIT = re.compile(
    r"(?P<prefix>kilo|mega|giga|tera|[kmgtp]|)(?P<binary>i?) ?"
    r"(?P<base>bits?|bytes?|octets?|b|packets?|pkts?|p(?=ps|/s))"
    r"(?P<rate>ps|/s|/sec|/second| per sec| per second|)",
    re.IGNORECASE | re.ASCII,
)
_BARE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{2,20})[)\]]", re.DOTALL)


class Measure(NamedTuple):
    """What a unit says: the factor to bits, bytes or packets; which of them; and whether it is per second."""

    factor: float = 1.0
    base: str = ""
    per_second: bool = False


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Measure | None:
    """Read `Mbit/s`, `KiB`, `kpps`, `bits per second` or a bare `G`."""
    text = text.strip().strip("()[]")
    if text in _BARE_PREFIXES:
        return Measure(_BARE_PREFIXES[text])
    match = _UNIT.fullmatch(text)
    if not match:
        return None
    spelled = match["base"].lower()
    if spelled == "b":
        # Only the case tells bits from bytes, and capitals throughout (MBPS) have lost it: that is written for bits.
        base = "bytes" if match["base"] == "B" and match["rate"] != "PS" else "bits"
    else:
        base = "packets" if spelled[0] == "p" else "bits" if spelled.startswith("bit") else "bytes"
    factor = float((1024 if match["binary"] else 1000) ** _PREFIXES[match["prefix"].lower()])
    # Grafana writes a trickle as `250 mb/s` or `33 mp/s`, where people write `mbps` for megabits.
    if match["prefix"] == "m" and len(spelled) == 1 and match["rate"] == "/s":
        factor = 1e-3
    return Measure(factor, base, bool(match["rate"]))


def split_unit(header: str) -> tuple[str, Measure | None]:
    """Part `uplink (Mbit/s)` into its name and its unit."""
    match = _BRACKETED.fullmatch(header) if header.endswith((")", "]")) else None
    measure = parse_unit(match[2]) if match else None
    return (match[1], measure) if match and measure and measure.base else (header, None)
