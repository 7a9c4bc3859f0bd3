"""Puts any statistic on one scale, by learning the upper tail of its own past.

Real residuals are far from normal, and no two links' are alike. So the tracker follows a high quantile and the mean
excess over it, and measures each value by `(x − quantile) / mean excess`.
"""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel

TAIL_SHARE = 0.05  # rarer quantiles take weeks to learn, and commoner ones say little about the tail
_CLIP = 4.0  # in mean excesses: one incident must not deafen a series
_PRIOR_POINTS = 20
_SHAPE = 0.1  # of the generalised Pareto law that the excesses of real traffic roughly follow

TAIL = np.dtype([("quantile", "<f4"), ("excess", "<f4")], align=True)
TAILS = np.dtype([("up", TAIL), ("down", TAIL)], align=True)


@lean_kernel
def start_tail(tail: Struct, quantile: float, excess: float) -> None:
    tail.quantile, tail.excess = quantile, excess


@lean_kernel
def tail_gain(seen: float, least: float) -> float:
    """The weight of the next value, after `seen` of them."""
    return max(2 / (seen + _PRIOR_POINTS), least)


@lean_kernel
def step_tail(tail: Struct, value: float, gain: float, least_excess: float) -> float:
    """Measure a value against the tail as it stood, and then learn it with this gain."""
    over, excess = value - tail.quantile, max(tail.excess, least_excess)
    if over > 0:
        tail.excess += (min(over, _CLIP * excess) - tail.excess) * min(0.5, 0.7 * gain / TAIL_SHARE)
        tail.quantile += gain * excess * (1 / TAIL_SHARE - 1)
    else:
        tail.quantile = max(tail.quantile - gain * excess, 0.0)
    return over / excess


@lean_kernel
def surprise(excess: float) -> float:
    """How many times rarer than the tail's quantile a value of this excess is, as a natural logarithm."""
    return math.log1p(_SHAPE * excess) / _SHAPE if excess > 0 else excess
