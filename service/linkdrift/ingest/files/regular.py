"""A file's series as evenly spaced arrays, for the offline methods."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linkdrift.ingest.files.formats import read_contents
from linkdrift.ingest.files.numbers import quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.quantities import usual_unit
from linkdrift.ingest.files.traces import Trace
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND, WEEK, format_duration, format_time
from linkdrift_core.arrays import Floats, Ints

_MONTH = 2_629_746 * SECOND  # the calendar's mean
_USUAL_STEPS = np.array(
    [n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 20, 30)]
    + [HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, WEEK, _MONTH, 3 * _MONTH, 12 * _MONTH]
)
_JITTER = 0.1  # of the step: polls this near to a usual one are taken to aim at it
# A grid that is this long, and nearly all gaps, comes from a stray time.
_LONG_GRID = 100_000
_MAX_SPARSENESS = 50


@dataclass(frozen=True)
class Series:
    """One series in the file's own unit, with NaN in its gaps. A counter has become a rate per second."""

    link: str
    metric: str
    values: Floats
    axis: Ints | Floats  # the time of each value, or the file's index or year
    step: int | None  # None where the file has no times
    spacing: float  # of the axis
    kind: Kind
    unit: str  # bits or bytes; empty for other metrics, and where nothing shows that it is traffic
    notes: tuple[str, ...] = ()
    timed: bool = True

    @property
    def name(self) -> str:
        return self.link if self.metric == BYTES else f"{self.link} {self.metric}"

    @property
    def start(self) -> int | None:
        return int(self.axis[0]) if self.timed else None

    @property
    def to_rate(self) -> float:
        """The factor from these values to the service's: per second, and traffic in bytes."""
        seconds = self.step / SECOND if self.kind == Kind.DELTA and self.step else 1
        return 1 / seconds / (8 if self.unit == "bits" else 1)

    def label(self, position: int) -> str | float:
        """The time or index of a position, which may lie past the end."""
        known = min(max(int(position), 0), len(self.axis) - 1)
        place = self.axis[known].item() + (int(position) - known) * self.spacing
        return format_time(round(place)) if self.timed else int(place) if place == int(place) else place


def read_series(path: Path | str, options: ReadOptions | None = None, aligned: bool = False) -> list[Series]:
    """Each series that has a value; `aligned` puts all of them, the empty ones too, on one grid."""
    options = options or ReadOptions()
    contents = read_contents(path, options, needs_times=False)
    traces = [trace.present() for trace in contents.traces]
    notes = contents.notes
    if not aligned:
        notes += [f"{quote(trace.link)} has no values, and is left out" for trace in traces if not len(trace.times)]
        traces = [trace for trace in traces if len(trace.times)]
    if repeated := sum(int((np.diff(trace.times) == 0).sum()) for trace in traces):
        notes.append(f"{repeated:,} points repeat a time of their series: the first value stands")
        traces = [trace.take(np.unique(trace.times, return_index=True)[1]) for trace in traces]
    series = []
    for group in [traces] if aligned else [[trace] for trace in traces]:
        axis, spacing = _grid(group, options.step if contents.timed else None, contents.timed, path)
        step = int(spacing) if contents.timed else options.step
        for trace in group:
            if trace.counts is None:
                values = _binned(trace, axis, spacing)
            else:
                from linkdrift.ingest.files.counter_rates import counter_rates  # loads numba

                values = counter_rates(trace, axis, spacing, step) * (spacing / (step / SECOND) if step else 1)
            kind = Kind.DELTA if trace.kind == Kind.DELTA else Kind.RATE
            unit = trace.unit or (usual_unit(trace.kind) if trace.metric == BYTES and contents.timed else "")
            series.append(
                Series(trace.link, trace.metric, values, axis, step, spacing, kind, unit, tuple(notes), contents.timed)
            )
    return series


def usual_gap(times: list[Ints | Floats], timed: bool = True) -> float:
    """The step of some series, each in order."""
    gaps = np.concatenate([np.diff(each) for each in times])
    gaps = np.sort(gaps[gaps > 0])
    if not len(gaps):
        return 5 * MINUTE if timed else 1
    gap = gaps[(len(gaps) - 1) // 2].item()
    if not timed:
        return gap
    # Early and late polls cancel in the mean of the gaps that are about one step long.
    mean = gaps[(gaps > gap / 2) & (gaps < gap * 1.5)].mean()
    nearest = int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / mean)).argmin()])
    if abs(mean / nearest - 1) < _JITTER and ((gaps == gap).mean() < 0.9 or gap >= 28 * DAY):
        return nearest
    return round(gap / SECOND) * SECOND if gap >= SECOND else gap


def _grid(traces: list[Trace], step: int | None, timed: bool, path: Path | str) -> tuple[Ints | Floats, float]:
    own = usual_gap([trace.times for trace in traces], timed)
    if step and step < own * (1 - _JITTER):
        raise InputError(f"{path} has a point every {format_duration(int(own))}: --step cannot be shorter")
    spacing = step or own
    times = np.concatenate([trace.times for trace in traces])
    first, last = times.min().item(), times.max().item()
    if spacing > own * (1 + _JITTER):
        # A longer interval is named by its end, on a round time.
        first, last = -(-first // spacing) * spacing, -(-last // spacing) * spacing
    elif timed and spacing % _MONTH:
        # The first poll may itself be early or late.
        lateness = int(np.median((times - first + spacing / 2) % spacing - spacing / 2))
        first += lateness if abs(lateness) > _JITTER * spacing else 0
    size = (last - first) / spacing + 1.5
    if size > max(_LONG_GRID, _MAX_SPARSENESS * max(len(trace.times) for trace in traces)):
        ends = " to ".join(format_time(end) if timed else f"{end:g}" for end in (first, last))
        raise InputError(f"{path} runs from {ends} and is nearly all gaps: mend the stray time, or give --step")
    axis = first + np.arange(int(size)) * spacing
    if timed and spacing % _MONTH == 0:
        axis[np.rint((times - first) / spacing).astype(np.int64).clip(0, len(axis) - 1)] = times
    # A counter's first reading only starts the first interval.
    counted = all(trace.counts is not None for trace in traces) and len(axis) > 1
    return axis[1:] if counted else axis, spacing


def _binned(trace: Trace, axis: Ints | Floats, spacing: float) -> Floats:
    """The mean of the points in each interval."""
    own = usual_gap([trace.times], timed=False) if len(trace.times) > 1 else spacing
    positions = (trace.times - axis[0]) / spacing
    coarser = spacing > own * 1.5
    slots = (np.ceil(positions - own / spacing / 2) if coarser else np.floor(positions + 0.5)).astype(np.int64)
    slots = slots.clip(0, len(axis) - 1)
    points = np.bincount(slots, minlength=len(axis))
    means = np.where(points, np.bincount(slots, trace.values / points[slots], len(axis)), np.nan)
    return means * (spacing / own) if coarser and trace.kind == Kind.DELTA else means
