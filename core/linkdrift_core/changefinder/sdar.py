"""SDAR of any order and dimension: an AR model that forgets."""

import math
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.changefinder.loss import RIDGE, log_loss, variance_floor
from linkdrift_core.jit import lean_kernel


class Sdar(NamedTuple):
    """The state of many models. Each array's first axis is the series."""

    seen: Ints
    level: Floats
    prediction: Floats
    lags: Floats  # the present value, then the earlier ones
    autocovariances: Floats
    covariance: Floats  # of the errors

    @staticmethod
    def new(series: int, metrics: int, order: int) -> "Sdar":
        return Sdar(
            seen=np.zeros(series, np.int64),
            level=np.zeros((series, metrics)),
            prediction=np.zeros((series, metrics)),
            lags=np.zeros((series, order + 1, metrics)),
            autocovariances=np.zeros((series, order + 1, metrics, metrics)),
            covariance=np.zeros((series, metrics, metrics)),
        )


class Scratch(NamedTuple):
    """Room to work in. Each side has at least (order + 1) × metrics places."""

    matrix: Floats
    vector: Floats
    floor: Floats
    error: Floats


@lean_kernel
def _cholesky(matrix: Floats, size: int) -> int:
    """Factor the lower triangle in place, as far as it is positive definite, and return how far that is."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0:
                matrix[i, i] = math.sqrt(rest)
            else:
                return i
    return size


@lean_kernel
def _solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]


@lean_kernel
def _solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factor[j, i] * vector[j]
        vector[i] /= factor[i, i]


@lean_kernel
def _loss(model: Sdar, row: int, x: Floats, quadratic: bool, work: Scratch) -> float:
    metrics = len(x)
    for a in range(metrics):
        work.vector[a] = x[a] - model.prediction[row, a]
        for b in range(a + 1):
            work.matrix[a, b] = model.covariance[row, a, b]
        work.matrix[a, a] = work.matrix[a, a] * (1 + RIDGE) + work.floor[a]
    if not quadratic:
        _cholesky(work.matrix, metrics)
        _solve_lower(work.matrix, work.vector, metrics)
    distance = log_determinant = 0.0
    for a in range(metrics):
        distance += work.vector[a] ** 2
        log_determinant += 2 * math.log(work.matrix[a, a])
    return distance if quadratic else log_loss(metrics, log_determinant, distance)


@lean_kernel
def _factor_yule_walker(autocovariances: Floats, work: Scratch) -> int:
    """Factor the block Toeplitz matrix, and return the highest order for which it is positive definite, so stable."""
    lags, metrics, _ = autocovariances.shape
    for i in range(lags * metrics):
        for j in range(i + 1):
            work.matrix[i, j] = autocovariances[i // metrics - j // metrics, j % metrics, i % metrics]
        work.matrix[i, i] = work.matrix[i, i] * (1 + RIDGE) + work.floor[i % metrics]
    return _cholesky(work.matrix, lags * metrics) // metrics - 1


@lean_kernel
def step(model: Sdar, row: int, x: Floats, discount: float, least: float, quadratic: bool, work: Scratch) -> float:
    """The loss of `x` under one model as it stood, which then learns `x`. No variance is taken below `least`."""
    level, lags, autocovariances = model.level[row], model.lags[row], model.autocovariances[row]
    metrics = len(x)
    for a in range(metrics):
        if model.seen[row] == 0:
            level[a] = model.prediction[row, a] = x[a]
        for j in range(len(lags) - 1, 0, -1):
            lags[j, a] = lags[j - 1, a] if model.seen[row] else x[a]
        lags[0, a] = x[a]
        work.floor[a] = variance_floor(level[a], x[a], least)
    loss = _loss(model, row, x, quadratic, work)

    model.seen[row] += 1
    rate = max(discount, 1 / model.seen[row])  # plain means at first, so no starting value lingers
    for a in range(metrics):
        level[a] += rate * (x[a] - level[a])
    for j in range(len(lags)):
        for a in range(metrics):
            for b in range(metrics):
                product = (x[a] - level[a]) * (lags[j, b] - level[b])
                autocovariances[j, a, b] += rate * (product - autocovariances[j, a, b])

    size = _factor_yule_walker(autocovariances, work) * metrics
    for a in range(metrics):
        for i in range(size):
            work.vector[i] = autocovariances[1 + i // metrics, a, i % metrics]
        _solve_lower(work.matrix, work.vector, size)
        _solve_upper(work.matrix, work.vector, size)
        work.error[a], model.prediction[row, a] = x[a] - level[a], level[a]
        for i in range(size):
            j, b = i // metrics, i % metrics
            work.error[a] -= work.vector[i] * (lags[j + 1, b] - level[b])
            model.prediction[row, a] += work.vector[i] * (lags[j, b] - level[b])
    for a in range(metrics):
        for b in range(metrics):
            model.covariance[row, a, b] += rate * (work.error[a] * work.error[b] - model.covariance[row, a, b])
    return loss
