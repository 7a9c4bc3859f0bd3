"""A file's counter as rates, by the live grid's rules for wraps, resets, bad readings and gaps."""

import numpy as np

from linkdrift.engine import grid
from linkdrift.engine.series.plans import counts_faults
from linkdrift.ingest.files.traces import Trace
from linkdrift.model.batch import POINT, Kind
from linkdrift.model.times import SECOND, WEEK
from linkdrift_core.arrays import Floats, Ints

_LONGEST_STEP = WEEK  # that the grid can follow
_SLOTS_BEFORE = 2  # the start of the first interval, and one more for an early reading


def counter_rates(trace: Trace, axis: Ints | Floats, spacing: float, step: int | None) -> Floats:
    """The rise per unit of the axis in the interval that ends at each of its places; NaN where it is unknown.

    The grid's steps are equal and count from time zero, while an axis may start anywhere, be in months, or be an
    index. So the axis is mapped onto whole steps, of `step` if the grid can follow that, and the rates mapped back.
    """
    if trace.counts is None or len(trace.counts) < 2:
        return np.full(len(axis), np.nan)
    step = min(step or _LONGEST_STEP, _LONGEST_STEP)
    edges = np.concatenate([axis[0] - spacing * np.arange(_SLOTS_BEFORE, 0, -1), axis, [axis[-1] + spacing]])
    points = np.zeros(len(trace.counts), POINT)
    points["time"] = np.rint(np.interp(trace.times, edges.astype(float), step * np.arange(len(edges))))
    points["kind"], points["count"] = Kind.COUNTER, trace.counts

    state = np.zeros(1, grid.GRID)
    state["fixed_step"], state["sparse"] = step, counts_faults(trace.metric)
    rows, faults = np.zeros(len(points), np.int32), np.zeros(len(grid.FAULTS), np.int64)
    _, intervals = grid.place(state, rows, points, int(points["time"][-1]), faults)

    by_slot = np.full(len(edges) + 1, np.nan)
    by_slot[intervals["slot"]] = intervals["rate"]
    # The file's last poll may be a little early, and no later one will close its interval.
    if (last := state[0])["weight"] > step / 2:
        by_slot[last["spread_time"] // step + 1] = last["gathered"] / last["weight"]
    rises = by_slot[_SLOTS_BEFORE:][: len(axis)] * (step / SECOND)
    return rises / np.diff(edges)[_SLOTS_BEFORE - 1 : -1]
