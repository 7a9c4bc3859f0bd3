"""The expected rate, and a band around it whose edges each follow their own quantile of the errors."""

import math

from linkdrift_core.arrays import Struct
from linkdrift_core.detection.channel import LEAST_SIZE, size
from linkdrift_core.detection.reading import DOWN, UP
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal import online

COVERAGE = 0.99
# The band learns only outside alarms, and the points inside them use up the rest of what it may miss.
_MISSED_PER_SIDE = 0.3 * (1 - COVERAGE)
START = 4.5  # in sizes of an innovation
_NARROWEST = 0.5
_LEAST_GAIN = 0.04


@lean_kernel
def expect(link: Struct) -> None:
    now, baseline = link.now, link.baseline
    centre, width = online.usual(baseline) + baseline.ar, _width(link)
    now.expected = online.unlogged(baseline, centre)
    now.lower = online.unlogged(baseline, centre - link.band[DOWN] * width)
    now.upper = online.unlogged(baseline, centre + link.band[UP] * width)
    now.trend = online.unlogged(baseline, baseline.trend + baseline.daily_mean)
    now.daily, now.weekly = math.exp(baseline.daily - baseline.daily_mean), math.exp(baseline.weekly)
    if link.idleness.habitual and link.idleness.share > _MISSED_PER_SIDE:
        now.lower = 0.0


@lean_kernel
def learn_band(link: Struct) -> None:
    error = (link.now.deviation - link.baseline.ar) / _width(link)
    gain = max(8 / (link.baseline.seen + 30), _LEAST_GAIN)
    for side in (UP, DOWN):
        outside = (error if side == UP else -error) > link.band[side]
        link.band[side] = max(link.band[side] * (1 + gain * (outside - _MISSED_PER_SIDE)), _NARROWEST)


@lean_kernel
def _width(link: Struct) -> float:
    return link.own.usual_size + LEAST_SIZE if link.episode.active else size(link.own)
