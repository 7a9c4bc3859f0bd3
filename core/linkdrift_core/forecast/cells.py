"""The grid that the models work on: cells that divide the day, and no more of them than is quick to fit."""

from dataclasses import dataclass

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS, WEEK_SECONDS

_WIDTHS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1200, 1800, HOUR_SECONDS)
# Finer detail than five minutes does not help hours ahead.
_USUAL_WIDTH = 300
# Eight weeks of five-minute cells, or 96 weeks of hourly ones.
_MAX_CELLS = 16128
# Cells shrink until a short horizon has this many, and a short history the second number.
_FEWEST_AHEAD, _FEWEST_BEHIND = 6, 288
# Cells grow until a long horizon has no more than this many: a week of five-minute cells.
_MOST_AHEAD = 2016
# One cycle starts the models off, and the rest fits them: two days, and ten.
_CYCLES_NEEDED = {DAY_SECONDS: 1.95, WEEK_SECONDS: 1.4}
# The start of a history is dropped where it has less than this share of its points.
_LEAST_DENSITY = 0.1


@dataclass(frozen=True)
class Cells:
    width: float  # seconds
    means: Floats  # NaN where a cell is empty
    samples: Floats  # one point of each cell: intervals must cover points, which scatter more than means
    ahead: Floats  # where each point to be forecast lies, in cells after the last


def cell_width(step: float, span: float, horizon: float) -> float:
    """In seconds, as the arguments are."""
    finest = min(_USUAL_WIDTH, horizon / _FEWEST_AHEAD, span / _FEWEST_BEHIND)
    wanted = max(step, horizon / _MOST_AHEAD, max((w for w in _WIDTHS if w <= finest), default=step))
    if step >= HOUR_SECONDS or (wanted == step and DAY_SECONDS % step == 0):
        return step
    return next((width for width in _WIDTHS if width >= wanted), HOUR_SECONDS)


def useful_history(step: float, horizon: float) -> float:
    """The most seconds of history that a forecast so many seconds ahead will look at."""
    return _MAX_CELLS * cell_width(step, np.inf, horizon)


def to_cells(values: Floats, clock: Floats, step: float) -> Cells:
    """`clock` has the time of each value, then of each point to be forecast. The last cell ends on the last value."""
    known = np.flatnonzero(np.isfinite(values))
    origin, future = clock[known[-1]], clock[len(values) :]
    known = known[origin - clock[known] < useful_history(step, len(future) * step)]
    known = known[_start_of_record(known) :]
    width = cell_width(step, origin - clock[known[0]] + step, len(future) * step)
    back = (np.maximum(origin - clock[known], 0) / width + 1e-9).astype(np.int64)
    cell = back.max() - back
    counts = np.bincount(cell)
    means = np.bincount(cell, values[known] / counts[cell]).astype(float)
    means[counts == 0] = np.nan
    samples = means.copy()
    samples[cell] = values[known]
    # A cell's mean stands for its middle, which is earlier than its last point.
    return Cells(width, means, samples, np.maximum(future - origin + (width - step) / 2, 0) / width)


def _start_of_record(known: Ints) -> int:
    """Skips early points that are too few to be worth the gap that follows them."""
    usual_gap = np.median(np.diff(known)) if len(known) > 1 else 1
    return int(np.argmax(_LEAST_DENSITY * known / usual_gap - np.arange(len(known))))


def periods_of(cells: Cells) -> tuple[int, ...]:
    """The seasons, in cells, that the history is long and full enough to show."""
    periods = []
    filled = np.flatnonzero(np.isfinite(cells.means))
    for season, cycles in _CYCLES_NEEDED.items():
        period = int(season // cells.width)
        whole = period >= 2 and season % cells.width == 0
        if whole and len(cells.means) >= cycles * period and len(np.unique(filled % period)) > period / 2:
            periods.append(period)
    return tuple(periods)
