"""A Kalman filter and smoother for a sum of autoregressions that each move to their own clock.

Every part of the decomposition is one: a random walk has the coefficient 1, a second-order trend 2 and −1, and a
season of p terms has p − 1 coefficients of −1. A part's last values sit in a ring, so a move rewrites one row of the
covariance where a transition matrix would shift them all.
"""

import math
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.jit import kernel, lean_kernel


class Layout(NamedTuple):
    """What no parameter changes."""

    bounds: Ints  # part p holds the state from bounds[p] to bounds[p + 1]
    clocks: Ints  # (points, parts): the moves made so far; after m, the value j moves ago is in place (m − j) % order
    design: Floats  # (points, state): what each observation reads
    start_mean: Floats
    start_variance: Floats


class Parameters(NamedTuple):
    coefficients: Floats  # of all parts in a row, each from its first lag
    system: Floats  # the noise variance of each part's move
    noise: float  # of the observations


class Smoothed(NamedTuple):
    means: Floats  # (parts, points)
    variances: Floats
    innovations: Floats  # standardised; NaN in a gap


@lean_kernel
def _mix(rows: Floats, first: int, weights: Floats, out: Floats) -> None:
    """out = weights @ rows[first:]"""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(weights)):
        if weights[j] != 0:
            for i in range(len(out)):
                out[i] += weights[j] * rows[first + j, i]


@lean_kernel
def _dot(weights: Floats, values: Floats, first: int) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += weights[j] * values[first + j]
    return total


@lean_kernel
def _ring_weights(coefficients: Floats, move: int, out: Floats) -> None:
    """A part's coefficients by place in its ring, for its move number `move`."""
    place = move % len(out)
    for coefficient in coefficients:
        place = place - 1 if place else len(out) - 1
        out[place] = coefficient


@kernel
def run_filter(values: Floats, layout: Layout, parameters: Parameters, means: Floats, covariances: Floats) -> float:
    """The log likelihood. Each point's predicted state goes to `means` and `covariances`, unless they are empty."""
    size = len(layout.start_mean)
    mean, covariance, row, scratch = np.zeros(size), np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for i in range(size):
        mean[i], covariance[i, i] = layout.start_mean[i], layout.start_variance[i]
    log_likelihood = 0.0
    for k in range(len(values)):
        for part in range(len(parameters.system)):
            first, end = layout.bounds[part], layout.bounds[part + 1]
            for move in range(layout.clocks[max(k - 1, 0), part] + 1, layout.clocks[k, part] + 1):
                weights, place = scratch[first:end], first + move % (end - first)
                _ring_weights(parameters.coefficients[first:end], move, weights)
                mean[place] = _dot(weights, mean, first)
                _mix(covariance, first, weights, row)
                row[place] = _dot(weights, row, first) + parameters.system[part]
                for i in range(size):
                    covariance[place, i] = covariance[i, place] = row[i]
        if len(means):
            for i in range(size):
                means[k, i] = mean[i]
                for j in range(size):
                    covariances[k, i, j] = covariance[i, j]
        if math.isnan(values[k]):
            continue
        design = layout.design[k]
        _mix(covariance, 0, design, row)
        error = values[k] - _dot(design, mean, 0)
        spread = max(_dot(design, row, 0), 0.0) + parameters.noise
        log_likelihood -= 0.5 * (math.log(2 * math.pi * spread) + error * error / spread)
        # Splitting 1/S evenly keeps the covariance symmetric to the last bit.
        shrink = 1 / math.sqrt(spread)
        for i in range(size):
            row[i] *= shrink
            mean[i] += row[i] * error * shrink
        for i in range(size):
            gain = row[i]
            for j in range(size):
                covariance[i, j] -= gain * row[j]
    return log_likelihood


def log_likelihood(values: Floats, layout: Layout, parameters: Parameters) -> float:
    return run_filter(values, layout, parameters, np.empty((0, 0)), np.empty((0, 0, 0)))


def _transition(layout: Layout, parameters: Parameters, k: int) -> Floats:
    """The matrix that takes the state from point k − 1 to point k."""
    matrix = np.eye(len(layout.start_mean))
    for part, (first, end) in enumerate(zip(layout.bounds[:-1], layout.bounds[1:], strict=True)):
        for move in range(layout.clocks[k - 1, part] + 1, layout.clocks[k, part] + 1):
            lags = first + (move - 1 - np.arange(end - first)) % (end - first)
            matrix[lags[-1]] = parameters.coefficients[first:end] @ matrix[lags]
    return matrix


def smooth(values: Floats, layout: Layout, parameters: Parameters) -> Smoothed:
    """Each part given all the data, by Durbin and Koopman's backward pass, which inverts no covariance."""
    count, size = layout.design.shape
    means, covariances = np.empty((count, size)), np.empty((count, size, size))
    run_filter(values, layout, parameters, means, covariances)
    parts = len(parameters.system)
    belongs = np.repeat(np.eye(parts), np.diff(layout.bounds), axis=1)
    result = Smoothed(np.empty((parts, count)), np.empty((parts, count)), np.full(count, np.nan))
    pull, information = np.zeros(size), np.zeros((size, size))
    for k in reversed(range(count)):
        design, covariance = layout.design[k], covariances[k]
        if not np.isnan(values[k]):
            error = values[k] - design @ means[k]
            spread = max(design @ covariance @ design, 0.0) + parameters.noise
            left = np.eye(size) - np.outer(covariance @ design, design) / spread
            pull = design * error / spread + left.T @ pull
            information = np.outer(design, design) / spread + left.T @ information @ left
            result.innovations[k] = error / np.sqrt(spread)
        reads = belongs * design
        read_covariance = reads @ covariance
        result.means[:, k] = reads @ means[k] + read_covariance @ pull
        result.variances[:, k] = np.sum(read_covariance * (reads - read_covariance @ information), axis=1).clip(0)
        if k:
            transition = _transition(layout, parameters, k)
            pull, information = transition.T @ pull, transition.T @ information @ transition
    return result
