"""Notices a rate outside all that a series has carried in months, however bursty the series is."""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal.online import DAY

_MEMORY = 100 * DAY  # the extremes sink towards the mean, so that one old incident does not stand for ever
_SETTLED = 100  # points
_LEAST_RANGE = 0.02  # of the highest rate

RANGE = np.dtype([("seen", "<i8"), ("highest", "<f8"), ("lowest", "<f8"), ("mean", "<f8")], align=True)


@lean_kernel
def step_range(state: Struct, step: float, rate: float, noise: float, learning: bool) -> tuple[float, float]:
    """By what share of the range a rate lies outside it (negative below), and by what share beyond `noise`."""
    if not state.seen:
        state.highest = state.lowest = rate
    over = max(rate - state.highest, 0.0) - max(state.lowest - rate, 0.0)
    width = max(state.highest - state.lowest, _LEAST_RANGE * state.highest)
    if learning:
        state.seen += 1
        state.mean += max(1 / state.seen, step / (7 * DAY)) * (rate - state.mean)
        state.highest = max(state.highest - (state.highest - state.mean) * step / _MEMORY, rate)
        state.lowest = min(state.lowest + (state.mean - state.lowest) * step / _MEMORY, rate)
    if state.seen <= _SETTLED or width <= 0:
        return 0.0, 0.0
    return over / width, max(abs(over) - noise, 0.0) / width
