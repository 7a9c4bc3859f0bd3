"""The self-organizing trend model as a detector: each particle carries its own two Cauchy scales."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel

PARTICLES = 128  # 2.5 KiB and a few microseconds a point
# The paper's starting ranges for log10 τ² and log10 σ². They presume data of order 1.
TREND_PRIOR = (-4.0, 4.0)
NOISE_PRIOR = (-4.0, 2.0)
# The scales stay where a float32 of order 1 can resolve them, and from where they can come back.
LEAST_SCALE = 1e-5
LARGEST_VALUE = 1e6
SCALE_STEP = 0.1  # the most that a scale moves in one step, as a share of itself
# So few particles seldom draw a jump of the right size. After this many points in a row in the same 5 % tail, they have
# lost the level and are moved to it.
LOST_AFTER = 8
LOST_TAIL = 0.05
SETTLE = 20  # points before the first score: by then the prior's wild scales have died out

_LEAST_TAIL = 1e-15  # what is left of 1 − p in a float64

PARTICLE_DETECTOR = np.dtype(
    [(name, "f4", PARTICLES) for name in ("trend", "slope", "trend_scale", "noise_scale", "weight")]
    + [("random", "u8"), ("seen", "i8"), ("run", "i8")],
    align=True,
)


@lean_kernel
def _uniform(state: Struct) -> float:
    """A draw from (0, 1) by SplitMix64, whose whole state is one counter."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    bits = state.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@lean_kernel
def normal_score(below: float) -> float:
    """The standard normal quantile of a probability."""
    tail = max(min(below, 1 - below), _LEAST_TAIL)
    score = math.sqrt(-2 * math.log(2 * tail))
    for _ in range(5):  # Newton's method on the logarithm of the tail
        beyond = 0.5 * math.erfc(score / math.sqrt(2))
        score += math.log(beyond / tail) * beyond * math.sqrt(2 * math.pi) * math.exp(score * score / 2)
    return score if below > 0.5 else -score


@lean_kernel
def _drawn_scale(state: Struct, prior: tuple[float, float]) -> float:
    return 10 ** ((prior[0] + (prior[1] - prior[0]) * _uniform(state)) / 2)


@lean_kernel
def _wandered(state: Struct, scale: float) -> float:
    move = SCALE_STEP * (_uniform(state) - 0.5)
    return min(max(scale * (1 + move) / (1 - move), LEAST_SCALE), LARGEST_VALUE)


@lean_kernel
def _resample(state: Struct, total: float) -> None:
    """Systematic resampling in place: weights become counts, and spare copies overwrite the particles with none."""
    copies = state.weight
    position, given = _uniform(state), 0
    for i in range(PARTICLES):
        position += copies[i] * PARTICLES / total
        reached = PARTICLES if i == PARTICLES - 1 else min(int(position), PARTICLES)
        copies[i], given = reached - given, reached
    free = 0
    for i in range(PARTICLES):
        for _ in range(int(copies[i]) - 1):
            while copies[free] > 0:
                free += 1
            state.trend[free], state.slope[free] = state.trend[i], state.slope[i]
            state.trend_scale[free], state.noise_scale[free] = state.trend_scale[i], state.noise_scale[i]
            free += 1


@lean_kernel
def step_particles(state: Struct, value: float) -> float:
    """The normal score of a value's place in the predictive distribution of a `PARTICLE_DETECTOR`: positive if high.

    The value should be of order 1. The score is 0 while the model settles, and for a missing value.
    """
    if not math.isfinite(value):
        return 0.0
    value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
    if state.seen == 0:
        for i in range(PARTICLES):
            state.trend[i] = value
            state.trend_scale[i] = _drawn_scale(state, TREND_PRIOR)
            state.noise_scale[i] = _drawn_scale(state, NOISE_PRIOR)
    state.seen += 1

    below = total = 0.0
    for i in range(PARTICLES):
        state.trend_scale[i] = _wandered(state, state.trend_scale[i])
        state.noise_scale[i] = _wandered(state, state.noise_scale[i])
        slope = state.slope[i] + state.trend_scale[i] * math.tan(math.pi * (_uniform(state) - 0.5))
        state.slope[i] = min(max(slope, -LARGEST_VALUE), LARGEST_VALUE)
        state.trend[i] += state.slope[i]
        error = (value - state.trend[i]) / state.noise_scale[i]
        below += math.atan(error)
        state.weight[i] = 1 / (state.noise_scale[i] * (1 + error * error))
        total += state.weight[i]
    below = 0.5 + below / (math.pi * PARTICLES)
    _resample(state, total)

    if below > 1 - LOST_TAIL:
        state.run = max(state.run, 0) + 1
    elif below < LOST_TAIL:
        state.run = min(state.run, 0) - 1
    else:
        state.run = 0
    if abs(state.run) >= LOST_AFTER:
        state.run = 0
        for i in range(PARTICLES):
            state.trend[i], state.slope[i] = value, 0.0
    return normal_score(below) if state.seen > SETTLE else 0.0
