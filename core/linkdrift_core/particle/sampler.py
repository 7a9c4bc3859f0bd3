"""The particle filter for a second-order trend, with fixed-lag smoothing."""

import math
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.jit import kernel, lean_kernel

# A jump in a second-order trend is two rare draws in a row, which a plain filter seldom makes and then resamples away.
# So a particle that misses the observation by MISSED noise scales has the chance GUIDED of being drawn near it, and
# the share RESERVED of each resampling goes by fit alone. The weights allow for both, so the posterior is the same.
MISSED = 5.0
GUIDED = 0.2
RESERVED = 0.1
# Resampling thins out the paths that smoothing needs, so it waits until the weights are worth this share of particles.
RESAMPLE_BELOW = 0.5
# Wandering scales stay where they can come back from: an idle stretch would drive them to zero.
LEAST_SCALE = 1e-4


class Model(NamedTuple):
    cauchy: bool  # or Gaussian, for both noises
    wander: float  # the Cauchy scale of each step of log τ and log σ; 0 holds them fixed
    start_sd: float  # of the first trend and slope, about 0


class Sample(NamedTuple):
    trends: Floats  # (points, kept): draws of the smoothed trend
    scales: Floats  # (points, 2): the geometric means of τ and σ, as filtered
    log_likelihood: float


@lean_kernel
def _density(x: float, scale: float, cauchy: bool) -> float:
    if cauchy:
        return scale / (math.pi * (scale * scale + x * x))
    return math.exp(-0.5 * (x / scale) ** 2) / (scale * math.sqrt(2 * math.pi))


@kernel
def _draw(random: np.random.Generator, cauchy: bool) -> float:
    if not cauchy:
        return random.standard_normal()
    while True:  # the slope to a point in a disc is Cauchy, and quicker than a tangent
        x, y = 2 * random.random() - 1, 1 - random.random()
        if x * x + y * y <= 1:
            return x / y


@lean_kernel
def _systematic(weights: Floats, offset: float, parents: Ints) -> None:
    parent, reached = 0, weights[0]
    for i in range(len(parents)):
        while reached < (i + offset) / len(parents) and parent < len(weights) - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent


@lean_kernel
def _resample(weights: Floats, fits: Floats, offset: float, parents: Ints, chances: Floats) -> None:
    """Choose the parents, and leave their children's weights in `weights`."""
    total = 0.0
    for fit in fits:
        total += fit
    for i in range(len(weights)):
        chances[i] = (1 - RESERVED) * weights[i] + RESERVED * fits[i] / total
    _systematic(chances, offset, parents)
    for i in range(len(weights)):
        chances[i] = weights[i] / (chances[i] * len(weights)) if weights[i] > 0 else 0.0
    for i in range(len(weights)):
        weights[i] = chances[parents[i]]


@lean_kernel
def _inherit(table: Floats, parents: Ints, spare: Floats) -> None:
    for row in table:
        for i in range(len(parents)):
            spare[i] = row[parents[i]]
        for i in range(len(parents)):
            row[i] = spare[i]


@kernel
def particle_pass(
    values: Floats, model: Model, scales: Floats, lag: int, kept: int, random: np.random.Generator
) -> Sample:
    """Filter `values`. `scales` has each particle's starting τ and σ, in two rows, and is used up."""
    count, particles, size = len(values), scales.shape[1], max(lag + 1, 2)
    paths = np.zeros((size, particles))  # a ring of each particle's last trends
    weights, fits, spare = np.full(particles, 1 / particles), np.zeros(particles), np.zeros(particles)
    parents, drawn = np.zeros(particles, np.int64), np.zeros(kept, np.int64)
    trends, mean_scales = np.zeros((count, kept)), np.zeros((count, 2))
    log_likelihood = 0.0
    for n in range(count):
        current, last, before = paths[n % size], paths[(n - 1) % size], paths[(n - 2) % size]
        value, total = values[n], 0.0
        for i in range(particles):
            if model.wander > 0:
                for k in range(2):
                    move = min(max(model.wander * _draw(random, True), -1.0), 1.0)
                    scales[k, i] = max(scales[k, i] * (2 + move) / (2 - move), LEAST_SCALE)
            centre, tau, sigma = 2 * last[i] - before[i], scales[0, i], scales[1, i]
            if n == 0:
                current[i] = model.start_sd * _draw(random, False)
                last[i] = current[i] - model.start_sd * _draw(random, False)
                weights[i] *= _density(value - current[i], sigma, model.cauchy)
            elif math.isnan(value):
                current[i] = centre + tau * _draw(random, model.cauchy)
            else:
                noise = _draw(random, model.cauchy)
                missed = abs(value - centre) > MISSED * sigma
                current[i] = value + sigma * noise if missed and random.random() < GUIDED else centre + tau * noise
                fit = _density(value - current[i], sigma, model.cauchy)
                weights[i] *= fit
                if missed:
                    prior = _density(current[i] - centre, tau, model.cauchy)
                    weights[i] *= prior / ((1 - GUIDED) * prior + GUIDED * fit) if prior > 0 else 0.0
            total += weights[i]
        log_likelihood += math.log(total)
        squares = 0.0
        for i in range(particles):
            weights[i] /= total
            squares += weights[i] ** 2

        _systematic(weights, 0.5, drawn)
        for j in range(kept):
            for k in range(2):
                mean_scales[n, k] += math.log(scales[k, drawn[j]]) / kept
            for k in range(max(n - lag, 0), n + 1 if n == count - 1 else n - lag + 1):
                trends[k, j] = paths[k % size, drawn[j]]

        if 1 / squares < RESAMPLE_BELOW * particles and not math.isnan(value):
            # One scale for all, or the particles with the least σ would take the whole reserve.
            sigma = math.exp(mean_scales[n, 1])
            for i in range(particles):
                fits[i] = _density(value - current[i], sigma, True)
            _resample(weights, fits, random.random(), parents, spare)
            _inherit(paths, parents, spare)
            _inherit(scales, parents, spare)
    return Sample(trends, np.exp(mean_scales), log_likelihood)
