"""ChangeFinder for one metric with both stages AR(2), unrolled: the form that runs on every point of a service."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.changefinder.loss import (
    LEAST_LOSS_VARIANCE,
    LEAST_VARIANCE,
    RIDGE,
    SETTLE,
    bounded,
    log_loss,
    moving_mean,
    variance_floor,
)
from linkdrift_core.jit import lean_kernel

WINDOW = 5  # the paper's T

SDAR = np.dtype(
    [(name, "f8") for name in ("level", "c0", "c1", "c2", "variance", "prediction", "lag1", "lag2")] + [("seen", "i8")],
    align=True,
)
SECOND_STAGE = np.dtype([("sdar", SDAR), ("outliers", "f4", WINDOW), ("losses", "f4", WINDOW)], align=True)
SCALAR_FINDER = np.dtype([("first", SDAR), ("second", SECOND_STAGE)], align=True)


@lean_kernel
def step_sdar(state: Struct, value: float, discount: float, least_variance: float) -> float:
    """The log loss of a value under the model as it stood, which then learns the value."""
    if state.seen == 0:
        state.level = state.prediction = state.lag1 = state.lag2 = value
    floor = variance_floor(state.level, value, least_variance)
    variance = state.variance * (1 + RIDGE) + floor
    loss = log_loss(1, math.log(variance), (value - state.prediction) ** 2 / variance)

    state.seen += 1
    rate = max(discount, 1 / state.seen)  # plain means at first, so no starting value lingers
    state.level += rate * (value - state.level)
    current, lag1, lag2 = value - state.level, state.lag1 - state.level, state.lag2 - state.level
    state.c0 += rate * (current * current - state.c0)
    state.c1 += rate * (current * lag1 - state.c1)
    state.c2 += rate * (current * lag2 - state.c2)

    # Levinson's recursion, stopped at the highest order that is stable.
    c0 = state.c0 * (1 + RIDGE) + floor
    a1 = a2 = 0.0
    if abs(state.c1) < c0:
        a1 = state.c1 / c0
        partial = (state.c2 - a1 * state.c1) / (c0 - a1 * state.c1)
        if abs(partial) < 1:
            a1, a2 = a1 * (1 - partial), partial

    state.variance += rate * ((current - a1 * lag1 - a2 * lag2) ** 2 - state.variance)
    state.prediction = state.level + a1 * current + a2 * lag1
    state.lag2 = state.lag1
    state.lag1 = value
    return loss


@lean_kernel
def step_second_stage(state: Struct, outlier: float, discount: float) -> float:
    """The change score after one more outlier score; 0 until the stage has settled."""
    earlier = state.sdar.seen
    loss = step_sdar(state.sdar, moving_mean(state.outliers, earlier, outlier), discount, LEAST_LOSS_VARIANCE)
    return moving_mean(state.losses, earlier - SETTLE, loss) if earlier >= SETTLE else 0.0


@lean_kernel
def step_scalar(state: Struct, value: float, discount: float) -> tuple[float, float]:
    """The outlier and change scores of a `SCALAR_FINDER`. Each is 0 while it settles, and for a missing value."""
    if not math.isfinite(value):
        return 0.0, 0.0
    outlier = step_sdar(state.first, bounded(value), discount, LEAST_VARIANCE)
    if state.first.seen <= SETTLE:
        return 0.0, 0.0
    return outlier, step_second_stage(state.second, outlier, discount)
