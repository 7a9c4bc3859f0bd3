"""The Gaussian second-order trend, filtered exactly."""

import math

import numpy as np

from linkdrift_core.arrays import Floats
from linkdrift_core.jit import kernel


@kernel
def kalman_pass(values: Floats, ratio: float, start_variance: float, lag: int) -> tuple[Floats, Floats, float, float]:
    """Filter with σ² = 1 and τ² = `ratio`, from a trend and slope of mean 0 and variance `start_variance`.

    Returns the trend's mean and variance given `lag` later points, then Σ e²/S and Σ log S over the innovations.
    The state is a ring of the trend's last values, which makes fixed-lag smoothing plain filtering.
    """
    count, size = len(values), max(lag + 1, 2)
    state, covariance, row = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    covariance[0, 0] = covariance[0, size - 1] = covariance[size - 1, 0] = start_variance
    covariance[size - 1, size - 1] = 2 * start_variance
    mean, variance = np.zeros(count), np.zeros(count)
    squares = logs = 0.0
    for n in range(count):
        current, last, before = n % size, (n - 1) % size, (n - 2) % size
        if n > 0:
            state[current] = 2 * state[last] - state[before]
            for i in range(size):
                row[i] = 2 * covariance[last, i] - covariance[before, i]
            row[current] = 2 * row[last] - row[before] + ratio
            for i in range(size):
                covariance[current, i] = covariance[i, current] = row[i]
        if not math.isnan(values[n]):
            error, spread = values[n] - state[current], covariance[current, current] + 1
            squares += error * error / spread
            logs += math.log(spread)
            for i in range(size):
                row[i] = covariance[current, i]
            for i in range(size):
                state[i] += row[i] * error / spread
                for j in range(size):
                    covariance[i, j] -= row[i] * row[j] / spread
        for k in range(max(n - lag, 0), n + 1):
            mean[k], variance[k] = state[k % size], covariance[k % size, k % size]
    return mean, variance, squares, logs
