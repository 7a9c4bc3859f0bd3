"""ChangeFinder for two metrics together with both stages AR(2), unrolled over 2×2 matrices held as tuples."""

import math
from typing import TypeAlias

import numpy as np

from linkdrift_core.arrays import Floats, Struct
from linkdrift_core.changefinder.loss import LEAST_VARIANCE, RIDGE, SETTLE, bounded, log_loss, variance_floor
from linkdrift_core.changefinder.scalar import SECOND_STAGE, step_second_stage
from linkdrift_core.jit import lean_kernel

Vector: TypeAlias = tuple[float, float]
Matrix: TypeAlias = tuple[float, float, float, float]  # row by row

PAIR_FINDER = np.dtype(
    [(name, "f8", 2) for name in ("level", "prediction", "lag1", "lag2")]
    + [(name, "f8", 4) for name in ("c0", "c1", "c2", "covariance")]
    + [("seen", "i8"), ("second", SECOND_STAGE)],
    align=True,
)


@lean_kernel
def _transposed(m: Matrix) -> Matrix:
    return m[0], m[2], m[1], m[3]


@lean_kernel
def _determinant(m: Matrix) -> float:
    return m[0] * m[3] - m[1] * m[2]


@lean_kernel
def _positive(m: Matrix) -> bool:
    return m[0] > 0 and _determinant(m) > 0


@lean_kernel
def _less_product(c: Matrix, a: Matrix, b: Matrix) -> Matrix:
    """C − A B"""
    return (
        c[0] - a[0] * b[0] - a[1] * b[2],
        c[1] - a[0] * b[1] - a[1] * b[3],
        c[2] - a[2] * b[0] - a[3] * b[2],
        c[3] - a[2] * b[1] - a[3] * b[3],
    )


@lean_kernel
def _divided(a: Matrix, b: Matrix) -> Matrix:
    """A B⁻¹"""
    scale = 1 / _determinant(b)
    return (
        (a[0] * b[3] - a[1] * b[2]) * scale,
        (a[1] * b[0] - a[0] * b[1]) * scale,
        (a[2] * b[3] - a[3] * b[2]) * scale,
        (a[3] * b[0] - a[2] * b[1]) * scale,
    )


@lean_kernel
def _regressed(a1: Matrix, a2: Matrix, lag1: Vector, lag2: Vector) -> Vector:
    return (
        a1[0] * lag1[0] + a1[1] * lag1[1] + a2[0] * lag2[0] + a2[1] * lag2[1],
        a1[2] * lag1[0] + a1[3] * lag1[1] + a2[2] * lag2[0] + a2[3] * lag2[1],
    )


@lean_kernel
def _learn(m: Floats, u: Vector, v: Vector, rate: float) -> Matrix:
    """Move a matrix towards u vᵀ."""
    m[0] += rate * (u[0] * v[0] - m[0])
    m[1] += rate * (u[0] * v[1] - m[1])
    m[2] += rate * (u[1] * v[0] - m[2])
    m[3] += rate * (u[1] * v[1] - m[3])
    return m[0], m[1], m[2], m[3]


@lean_kernel
def _guarded(m: Floats, floor: Vector) -> Matrix:
    return m[0] * (1 + RIDGE) + floor[0], m[1], m[2], m[3] * (1 + RIDGE) + floor[1]


@lean_kernel
def _coefficients(c0: Matrix, c1: Matrix, c2: Matrix) -> tuple[Matrix, Matrix]:
    """Whittle's recursion, stopped at the highest order that is stable."""
    zero = (0.0, 0.0, 0.0, 0.0)
    forward, backward = _divided(c1, c0), _divided(_transposed(c1), c0)
    forward_error = _less_product(c0, forward, _transposed(c1))
    if not _positive(forward_error):
        return zero, zero
    unexplained = _less_product(c2, forward, c1)
    partial = _divided(unexplained, _less_product(c0, backward, c1))
    if not _positive(_less_product(forward_error, partial, _transposed(unexplained))):
        return forward, zero
    return _less_product(forward, partial, backward), partial


@lean_kernel
def step_pair(state: Struct, first: float, second: float, discount: float) -> tuple[float, float]:
    """The outlier and change scores of a `PAIR_FINDER`. Each is 0 while it settles, and if either value is missing."""
    if not (math.isfinite(first) and math.isfinite(second)):
        return 0.0, 0.0
    x = bounded(first), bounded(second)
    level = state.level
    if state.seen == 0:
        for i in range(2):
            level[i] = state.prediction[i] = state.lag1[i] = state.lag2[i] = x[i]
    floor = variance_floor(level[0], x[0], LEAST_VARIANCE), variance_floor(level[1], x[1], LEAST_VARIANCE)
    s = _guarded(state.covariance, floor)
    e0, e1 = x[0] - state.prediction[0], x[1] - state.prediction[1]
    distance = (e0 * e0 * s[3] - 2 * e0 * e1 * s[1] + e1 * e1 * s[0]) / _determinant(s)
    outlier = log_loss(2, math.log(_determinant(s)), distance)

    state.seen += 1
    rate = max(discount, 1 / state.seen)
    for i in range(2):
        level[i] += rate * (x[i] - level[i])
    current = x[0] - level[0], x[1] - level[1]
    lag1 = state.lag1[0] - level[0], state.lag1[1] - level[1]
    lag2 = state.lag2[0] - level[0], state.lag2[1] - level[1]
    _learn(state.c0, current, current, rate)
    c1, c2 = _learn(state.c1, current, lag1, rate), _learn(state.c2, current, lag2, rate)
    a1, a2 = _coefficients(_guarded(state.c0, floor), c1, c2)
    fitted, ahead = _regressed(a1, a2, lag1, lag2), _regressed(a1, a2, current, lag1)
    error = current[0] - fitted[0], current[1] - fitted[1]
    _learn(state.covariance, error, error, rate)
    for i in range(2):
        state.prediction[i] = level[i] + ahead[i]
        state.lag2[i] = state.lag1[i]
        state.lag1[i] = x[i]

    if state.seen <= SETTLE:
        return 0.0, 0.0
    return outlier, step_second_stage(state.second, outlier, discount)
