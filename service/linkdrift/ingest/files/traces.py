"""What every file format is read into."""

from dataclasses import dataclass, field, replace

import numpy as np

from linkdrift.ingest.files.units import PER_INTERVAL, Measure
from linkdrift.model.batch import Kind
from linkdrift_core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Trace:
    """One series as the file has it. `metric`, `kind` and `unit` are empty where the file does not say."""

    link: str
    times: Ints | Floats
    values: Floats  # NaN where the cell is empty
    counts: Ints | None = None  # a counter's exact readings
    metric: str = ""
    kind: Kind | None = None
    unit: str = ""
    period: int = 0  # of a rate: the seconds that a value is for
    heading: str = ""  # of its column, where that is not the link's name

    def take(self, rows: Ints | Bools) -> "Trace":
        counts = None if self.counts is None else self.counts[rows]
        return replace(self, times=self.times[rows], values=self.values[rows], counts=counts)

    def present(self) -> "Trace":
        """The points that have a value, oldest first. Those at one time stay in the file's order."""
        rows = np.flatnonzero(~np.isnan(self.values))
        return self.take(rows[np.argsort(self.times[rows], kind="stable")])


@dataclass
class Contents:
    """A file's series, and what its reader has to tell the user."""

    traces: list[Trace]
    notes: list[str] = field(default_factory=list)
    timed: bool = True  # false where `times` are an index or years
    unit_in_title: str = ""


def with_measure(trace: Trace, measure: Measure | None) -> Trace:
    """Apply a unit, unless the series already has one."""
    if measure is None or trace.unit:
        return trace
    if measure.factor != 1:
        with np.errstate(over="ignore"):
            values = trace.values * measure.factor
        trace = replace(trace, values=np.where(np.isinf(values), np.nan, values), counts=None)
    kind = Kind.DELTA if measure.period == PER_INTERVAL else Kind.RATE if measure.period else trace.kind
    metric = trace.metric or ("" if measure.base in ("bits", "bytes") else measure.base)
    return replace(trace, metric=metric, kind=kind, unit=measure.base, period=measure.period)


def rows_by_key(keys: list) -> dict:
    """The rows of each key, in the order in which the keys first appear."""
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    codes = np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(numbers, rows, strict=False))
