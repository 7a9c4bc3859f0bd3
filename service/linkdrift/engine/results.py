"""Everything that an engine gives back."""

from typing import Any

import msgspec
import numpy as np

from linkdrift.model.alarm import Alarm
from linkdrift.model.config import DETECTORS
from linkdrift.model.receipt import Receipt
from linkdrift_core.arrays import Structs

# One scored interval of one series. NaN stands for what is not known yet. Rates are per second, and `bytes` in bytes.
SCORED = np.dtype(
    [
        ("series", "<i8"),  # `names.series_id`
        ("time", "<i8"),
        ("rate", "<f8"),
        ("expected", "<f4"),
        ("lower", "<f4"),
        ("upper", "<f4"),
        ("score", "<f4"),
        *((name, "<f4") for name in DETECTORS),  # each detector's own score
        ("trend", "<f4"),  # a rate
        ("weekly", "<f4"),  # factors on the trend
        ("daily", "<f4"),
        ("chart", "<f4"),  # the EWMA chart's value, which is in control within ±chart_limit
        ("chart_limit", "<f4"),
        ("hurst", "<f4"),
    ]
)


class Outcome(msgspec.Struct):
    """What one command brought about."""

    receipt: Receipt = msgspec.field(default_factory=Receipt)
    scored: Structs = msgspec.field(default_factory=lambda: np.empty(0, SCORED))  # final, in time order per series
    alarms: list[Alarm] = []  # each alarm that opened, changed or ended, as it then stood, in order
    forgotten: list[int] = []  # the series whose history is to go


class SeriesView(msgspec.Struct, frozen=True):
    """A series as it stands."""

    link: str
    metric: str
    source: str
    alias: str
    network: str  # empty outside the configured ones
    step: int | None
    capacity_bps: float | None
    points: int  # intervals taken in
    warm_up: float  # from 0 to 1, when the last detector has joined
    warming: bool  # no score yet
    final: bool
    latest: Any  # a SCORED record


class Snapshot(msgspec.Struct, frozen=True):
    """An engine's whole state: named arrays, and MessagePack for names, settings and open alarms."""

    arrays: dict[str, np.ndarray]
    document: bytes
