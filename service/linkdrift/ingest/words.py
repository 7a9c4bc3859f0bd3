"""Statuses and speeds that come as words."""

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


def status(word: str) -> float:
    """IF-MIB's code, or NaN."""
    return _STATUSES.get(_DRESSING.sub("", word.lower()), math.nan) if len(word) <= _LONGEST else math.nan


def speed(word: str) -> float:
    """Bits per second from the likes of `SPEED_100GB`, or NaN."""
    found = _SPEED.fullmatch(word.lower()) if len(word) <= _LONGEST else None
    return float(found[1]) * _MULTIPLES[found[2]] if found else math.nan


def number(word: str) -> float:
    return float(word) if _NUMBER.fullmatch(word) else math.nan
