"""The Abry-Veitch estimate of H from a stream: a cascade of wavelet filters with one discounted sum per octave."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel

# Daubechies' filters with two vanishing moments, which do not see a level or a straight trend.
LOW_PASS = tuple(tap / (4 * 2**0.5) for tap in (1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5))
HIGH_PASS = (LOW_PASS[3], -LOW_PASS[2], LOW_PASS[1], -LOW_PASS[0])

OCTAVES = 8  # up to 256 points, well past the memory of any useful EWMA
REFRESH = 64  # points between two regressions
# Traffic and its residuals have H near 0.8. Starting high keeps a chart's limits wide until the data say otherwise.
PRIOR_HURST = 0.8
PRIOR_SD = 0.1
# Limits are never narrower than for independent data, and at H = 1 a series is no longer stationary.
LEAST_HURST = 0.5
MOST_HURST = 0.98
LEAST_DETAILS = 4  # the logarithm of a mean of fewer squares is too skewed to use
LARGEST_VALUE = 1e30  # eight octaves of gain still fit a float32

ONLINE_HURST = np.dtype(
    [
        ("energy", "f8", OCTAVES),  # the mean squared detail
        ("details", "f4", OCTAVES),  # how many are in that mean
        ("inputs", "f4", (OCTAVES, 3)),  # the filters' last inputs, the oldest first
        ("held", "u1", OCTAVES),  # how many of them wait for an output
        ("seen", "i8"),
        ("hurst", "f8"),
    ],
    align=True,
)


@lean_kernel
def _regress(state: Struct) -> float:
    weight = by_octave = by_square = by_energy = by_both = 0.0
    # In a sampled series the first octave lies off the line.
    for octave in range(1, OCTAVES):
        count = float(state.details[octave])
        if count >= LEAST_DETAILS and state.energy[octave] > 0:
            # The mean and variance of the logarithm of a χ², from their series in 1/n.
            log_energy = math.log2(state.energy[octave]) + (1 + 1 / (3 * count)) / (count * math.log(2))
            precision = (count - 1) * math.log(2) ** 2 / 2
            weight += precision
            by_octave += precision * octave
            by_square += precision * octave * octave
            by_energy += precision * log_energy
            by_both += precision * octave * log_energy
    if weight == 0:
        return PRIOR_HURST
    prior = 1 / (2 * PRIOR_SD) ** 2  # the slope is 2H − 1
    slope = (by_both - by_octave * by_energy / weight + prior * (2 * PRIOR_HURST - 1)) / (
        by_square - by_octave * by_octave / weight + prior
    )
    return min(max((slope + 1) / 2, LEAST_HURST), MOST_HURST)


@lean_kernel
def step_hurst(state: Struct, value: float, memory: float) -> float:
    """Take a value into an `ONLINE_HURST` that remembers about `memory` points, and return H. NaN is skipped."""
    if state.seen == 0:
        state.hurst = PRIOR_HURST
    if not math.isfinite(value):
        return state.hurst
    value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
    inputs = state.inputs
    for octave in range(OCTAVES):
        held = state.held[octave]
        if held < 3:
            inputs[octave, held] = value
            state.held[octave] = held + 1
            break
        a, b, c = inputs[octave, 0], inputs[octave, 1], inputs[octave, 2]
        inputs[octave, 0], inputs[octave, 1] = c, value
        state.held[octave] = 2
        # Differences from the newest value keep a constant series' details at exactly zero.
        newest = float(inputs[octave, 1])
        detail = HIGH_PASS[0] * (a - newest) + HIGH_PASS[1] * (b - newest) + HIGH_PASS[2] * (c - newest)
        value = LOW_PASS[0] * a + LOW_PASS[1] * b + LOW_PASS[2] * c + LOW_PASS[3] * newest
        count = min(state.details[octave] + 1.0, max(memory / (2 << octave), LEAST_DETAILS))
        state.details[octave] = count
        state.energy[octave] += (detail * detail - state.energy[octave]) / count
    state.seen += 1
    if state.seen % REFRESH == 0:
        state.hurst = _regress(state)
    return state.hurst
