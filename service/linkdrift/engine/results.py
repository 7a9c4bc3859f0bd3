"""Everything that an engine gives back."""

import functools
from typing import Any

import msgspec
import numpy as np

from linkdrift.model.alarm import Alarm
from linkdrift.model.receipt import Receipt
from linkdrift_core.arrays import Ints, Structs


@functools.cache
def _none_scored() -> Structs:
    from linkdrift_core.detection.tables import SCORED  # loads the compiler, which a look at a file does not need

    return np.empty(0, SCORED)


class Outcome(msgspec.Struct):
    """What one command brought about."""

    receipt: Receipt = msgspec.field(default_factory=Receipt)
    scored: Structs = msgspec.field(default_factory=_none_scored)  # final, in time order per series
    alarms: list[Alarm] = []  # each alarm that opened, changed or ended, as it then stood, in order
    forgotten: list[int] = []  # the series whose history is to go
    statuses: Ints | None = None  # of an `Ingest`: the grid's code for each point, in the batch's order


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
    latest: Any  # a SCORED struct
