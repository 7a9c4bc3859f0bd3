"""The two stages of ChangeFinder for many series at once."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core._bank import checked_rows
from linkdrift_core.arrays import Bools, Floats, Ints, Structs
from linkdrift_core.changefinder.loss import LARGEST_VALUE, LEAST_LOSS_VARIANCE, LEAST_VARIANCE, SETTLE, moving_mean
from linkdrift_core.changefinder.scalar import SCALAR_FINDER, WINDOW, step_scalar
from linkdrift_core.changefinder.sdar import Scratch, Sdar, step
from linkdrift_core.errors import InputError
from linkdrift_core.jit import lean_kernel

Loss = Literal["log", "quadratic"]


class Scores(NamedTuple):
    """One entry per point. A missing point scores 0, as does any point before its stage has settled."""

    outlier: Floats
    change: Floats
    warming: Bools  # the point is missing, or the second stage has not yet filled its memory of 1/discount points


class _State(NamedTuple):
    first: Sdar
    second: Sdar
    outliers: Floats  # the last T of each series
    losses: Floats


@lean_kernel
def _run(
    state: _State, rows: Ints, values: Floats, discount: float, quadratic: bool, work: Scratch, out: Scores
) -> None:
    least = LEAST_VARIANCE if quadratic else LEAST_LOSS_VARIANCE
    for i in range(len(rows)):
        row, x = rows[i], values[i]
        total = 0.0
        for value in x:
            total += value
        if math.isnan(total):
            continue
        outlier = step(state.first, row, x, discount, LEAST_VARIANCE, quadratic, work)
        if state.first.seen[row] <= SETTLE:
            continue
        earlier = state.second.seen[row]
        x[0] = moving_mean(state.outliers[row], earlier, outlier)
        loss = step(state.second, row, x[:1], discount, least, quadratic, work)
        out.outlier[i] = outlier
        if earlier >= SETTLE:
            out.change[i] = moving_mean(state.losses[row], earlier - SETTLE, loss)
            out.warming[i] = earlier * discount < 1


@lean_kernel
def _run_unrolled(states: Structs, rows: Ints, values: Floats, discount: float, out: Scores) -> None:
    for i in range(len(rows)):
        state, value = states[rows[i]], values[i]
        out.warming[i] = (
            state.second.sdar.seen * discount < 1 or state.second.sdar.seen < SETTLE or not math.isfinite(value)
        )
        out.outlier[i], out.change[i] = step_scalar(state, value, discount)


class ChangeFinder:
    """Outlier and change scores for many series, each of one or more metrics.

    A first forgetting AR model scores each point by its loss. A second is fed the mean of the last `window` of those
    scores, and the mean of its own last `window` losses is the change score. Under the log loss, the change score does
    not depend on the data's unit.

    - `orders`: of the two AR models.
    - `discount`: each model remembers about 1/discount points.
    - `window`: short finds sudden changes soonest; long finds faint ones, and minds single outliers less.

    One metric with the default orders, window and loss runs unrolled, and ten times as fast.

    >>> finder = ChangeFinder(series=2, metrics=2)
    >>> finder.update([[1500.0, 3], [9000.0, 7]]).warming.tolist()  # bytes and packets of two links
    [True, True]
    """

    def __init__(
        self,
        series: int = 1,
        metrics: int = 1,
        *,
        orders: tuple[int, int] = (2, 2),
        discount: float = 0.02,
        window: int = 5,
        loss: Loss = "log",
    ) -> None:
        if min(series, metrics, window) < 1 or min(orders) < 0:
            raise InputError("series, metrics and window must be at least 1, and no order negative")
        if not 0 < discount < 1:
            raise InputError(f"the discount must be between 0 and 1, not {discount:g}")
        if loss not in ("log", "quadratic"):
            raise InputError(f"the loss is 'log' or 'quadratic', not {loss!r}")
        self._discount, self._quadratic = discount, loss == "quadratic"
        self._shape, self._unrolled = (series, metrics), None
        if (metrics, tuple(orders), window, loss) == (1, (2, 2), WINDOW, "log"):
            self._unrolled = np.zeros(series, SCALAR_FINDER)
            return
        stages = Sdar.new(series, metrics, orders[0]), Sdar.new(series, 1, orders[1])
        self._state = _State(*stages, np.zeros((series, window)), np.zeros((series, window)))
        size = (max(orders) + 1) * metrics
        self._work = Scratch(np.zeros((size, size)), np.zeros(size), np.zeros(size), np.zeros(size))

    def update(self, values: ArrayLike, rows: ArrayLike | None = None) -> Scores:
        """Score points in order and learn them: shape (points,) or (points, metrics), with NaN for missing.

        `rows` names each point's series. Without it, give one point per series, or any number to a bank of one.
        """
        series, metrics = self._shape
        points = np.array(values, dtype=float, ndmin=1, order="C")
        if points.ndim == 1 and metrics == 1:
            points = points.reshape(-1, 1)
        if points.shape[1:] != (metrics,):
            raise InputError(f"values must have shape (points, {metrics}), not {points.shape}")
        count = len(points)
        scores = Scores(np.zeros(count), np.zeros(count), np.ones(count, dtype=bool))
        rows = checked_rows(rows, count, series)
        if self._unrolled is not None:
            _run_unrolled(self._unrolled, rows, points.reshape(-1), self._discount, scores)
        else:
            points[np.isinf(points)] = np.nan
            points.clip(-LARGEST_VALUE, LARGEST_VALUE, out=points)
            _run(self._state, rows, points, self._discount, self._quadratic, self._work, scores)
        return scores


def change_scores(
    values: ArrayLike, *, orders: tuple[int, int] = (2, 2), discount: float = 0.02, window: int = 5, loss: Loss = "log"
) -> Scores:
    """Run a new `ChangeFinder` over one series, of shape (points,) or (points, metrics).

    >>> noise = np.random.default_rng(0).normal(size=600)
    >>> 400 <= int(change_scores(noise + 8 * (np.arange(600) >= 400)).change.argmax()) < 410
    True
    """
    points = np.asarray(values, dtype=float)
    metrics = points.shape[1] if points.ndim == 2 else 1
    return ChangeFinder(1, metrics, orders=orders, discount=discount, window=window, loss=loss).update(points)
