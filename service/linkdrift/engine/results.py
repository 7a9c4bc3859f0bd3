"""Everything that an engine gives back."""

from typing import Any, Literal

import msgspec
import numpy as np

from linkdrift.engine.config import DETECTORS
from linkdrift_core._arrays import Records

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


class Suspect(msgspec.Struct, frozen=True):
    """A flow that may be behind an alarm."""

    flow: str
    change: float  # per second; negative where the flow shrank
    score: float


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    start: int
    end: int | None = None
    end_reason: str | None = None  # recovered, new_normal, accepted, shut_down, reset, deleted, expired or backfilled
    kind: str
    severity: Literal["warning", "critical"]
    links: tuple[str, ...]  # the likeliest culprit first
    metric: str
    alias: str = ""  # of the first link
    score: float  # the highest so far
    rate: float | None = None  # of the first link, at that score
    expected: float | None = None
    detectors: tuple[str, ...] = ()  # those that agree
    suspects: tuple[Suspect, ...] = ()  # the likeliest first
    summary: str = ""
    acknowledged: bool = False
    silenced: bool = False
    backfilled: bool = False  # found in old history: it notifies nobody

    @property
    def flow(self) -> str | None:
        return self.suspects[0].flow if self.suspects else None


class Receipt(msgspec.Struct):
    """What became of a batch's points. `rejected` pairs an index into them with the reason."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0
    rejected: list[tuple[int, str]] = []


class Outcome(msgspec.Struct):
    """What one command brought about."""

    receipt: Receipt = msgspec.field(default_factory=Receipt)
    scored: Records = msgspec.field(default_factory=lambda: np.empty(0, SCORED))  # final, in time order per series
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
