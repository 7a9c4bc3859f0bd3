"""How closely two loads follow each other. A load is one port's hours, or a sum of several ports'.

Ports with one daily shape are alike too. What marks a shared load is that its irregular moves are shared as well.
"""

import math
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import HOURS_PER_DAY, Guard, Tuned
from linkdrift_core.jit import kernel
from linkdrift_core.wiring.hours import IN, KEEP_ALIVE_OCTETS, OCTETS, OUT

FEWEST_HOURS: Tuned[int] = 10  # busy both ways, before anything is claimed
RECENT_HOURS: Tuned[int] = 12
LEAST_SWING: Tuned[float] = 0.02  # steady streams are alike whether or not they are related
_NEAR: Tuned[float] = 0.25
_CLIP: Tuned[float] = 2.0  # in mean deviations
_LEAST_UNSHARED: Tuned[float] = 0.2  # so that one direction, which may be flooded to all ports, cannot decide alone
_FEWEST_MOVES: Tuned[int] = 5
_QUIET_SHARE: Tuned[float] = 0.01
_TINY: Guard[float] = 1e-6


class Likeness(NamedTuple):
    """Deviations are of logarithms, and those of the worse direction. A few odd hours count for little."""

    hours: int
    near: float  # the share of the hours in which the two are about equal
    offset: float  # their usual ratio
    jitter: float  # how far the ratio strays from that
    error: float  # how far it strays from 1, with odd hours in full
    swing: float  # how far the load strays from its mean
    roughness: float  # the size of the load's irregular moves
    unshared: float  # the ratio's irregular moves over the load's: about 2 for ports that only look alike


@kernel
def quiet_level(hours: Floats, in_octets: bool) -> float:
    """The rate up to which a port is idle. Rates in an unknown unit are measured against the device's highest."""
    if in_octets:
        return KEEP_ALIVE_OCTETS
    highest = 0.0
    for port in range(len(hours)):
        for hour in range(hours.shape[1]):
            for way in (IN, OUT):
                if hours[port, hour, OCTETS, way] > highest:
                    highest = hours[port, hour, OCTETS, way]
        if _QUIET_SHARE * highest >= KEEP_ALIVE_OCTETS:
            return KEEP_ALIVE_OCTETS
    return _QUIET_SHARE * highest


@kernel
def busy(load: Floats, hour: int, quiet: float) -> bool:
    return bool(load[hour, OCTETS, IN] > quiet and load[hour, OCTETS, OUT] > quiet)


@kernel
def busy_hours(load: Floats, first: int, quiet: float) -> int:
    count = 0
    for hour in range(first, len(load)):
        count += busy(load, hour, quiet)
    return count


@kernel
def mean_octets(load: Floats, first: int, way: int) -> float:
    total, count = 0.0, 0
    for hour in range(first, len(load)):
        if math.isfinite(load[hour, OCTETS, way]):
            total += load[hour, OCTETS, way]
            count += 1
    return total / max(count, 1)


@kernel
def summed(hours: Floats, ports: Ints, but: int) -> Floats:
    """The load of all of `ports` but one, which may be -1."""
    total = np.zeros(hours[0].size, hours.dtype)
    for port in ports:
        if port != but:
            load = hours[port].reshape(-1)
            for cell in range(len(total)):
                total[cell] += load[cell]
    return total.reshape(hours[0].shape)


@kernel
def compare(one: Floats, other: Floats, unit: int, first: int, quiet: float, either: bool) -> Likeness:
    """From hour `first` on, over the hours in which both are busy, or else in which `either` is."""
    length = len(one) - first
    ratios, levels, moves = np.full((2, length), np.nan), np.full((2, length), np.nan), np.empty(length)
    count = near = 0
    for at in range(length):
        hour = first + at
        active = int(busy(one, hour, quiet)) + int(busy(other, hour, quiet))
        known = one[hour, unit, IN] + one[hour, unit, OUT] + other[hour, unit, IN] + other[hour, unit, OUT]
        if active < (1 if either else 2) or not 0 < known < np.inf:
            continue
        for way in (IN, OUT):
            a, b = one[hour, unit, way], other[hour, unit, way]
            ratios[way, at] = 2 * (a - b) / (a + b + _TINY)  # the logarithm for near values, and bounded for far ones
            levels[way, at] = math.log(a + b + _TINY)
        count += 1
        near += abs(ratios[IN, at]) < _NEAR and abs(ratios[OUT, at]) < _NEAR
    offset = jitter = error = 0.0
    swing = roughness = np.inf
    smooth = daily = 1.0
    for way in (IN, OUT):
        ratio, level = ratios[way], levels[way]
        centre = _centre(ratio)
        offset, jitter = max(offset, abs(centre)), max(jitter, _spread(ratio, centre))
        error = max(error, _clipped(ratio, 0.0, np.inf)[1])
        swing = min(swing, _clipped(level, _clipped(level, 0.0, np.inf)[0], np.inf)[1])
        rough = _off_curve(level, moves)
        roughness = min(roughness, rough)
        smooth *= max(_off_curve(ratio, moves) / (rough + _TINY), _LEAST_UNSHARED) if rough > 0 else np.inf
        rough = _off_yesterday(level, moves)
        if rough > 0:
            daily *= max(_off_yesterday(ratio, moves) / (rough + _TINY), _LEAST_UNSHARED)
        else:
            daily = 0.0
    unshared = math.sqrt(max(smooth, daily))
    return Likeness(count, near / max(count, 1), offset, jitter, error, swing, roughness, unshared)


@kernel
def _off_curve(values: Floats, moves: Floats) -> float:
    """The size of what a smooth curve does not explain, by third differences. 0 if there are too few."""
    count = 0
    for at in range(3, len(values)):
        moves[count] = (values[at] - values[at - 3] - 3 * (values[at - 1] - values[at - 2])) / math.sqrt(20)
        count += math.isfinite(moves[count])
    return _spread(moves[:count], 0.0) if count >= _FEWEST_MOVES else 0.0


@kernel
def _off_yesterday(values: Floats, moves: Floats) -> float:
    """The size of what no daily shape explains, however sharp. 0 if there are too few hours."""
    count = 0
    for at in range(HOURS_PER_DAY + 1, len(values)):
        moves[count] = values[at] - values[at - 1] - values[at - HOURS_PER_DAY] + values[at - HOURS_PER_DAY - 1]
        count += math.isfinite(moves[count])
    return _spread(moves[:count], 0.0) if count >= _FEWEST_MOVES else 0.0


@kernel
def _centre(values: Floats) -> float:
    centre = _clipped(values, 0.0, np.inf)[0]
    spread = _clipped(values, centre, np.inf)[1]
    for _ in range(6):
        shift, spread = _clipped(values, centre, _CLIP * spread)
        centre += shift
    return centre


@kernel
def _spread(values: Floats, centre: float) -> float:
    spread = np.inf
    for _ in range(5):
        spread = _clipped(values, centre, _CLIP * spread)[1]
    return spread


@kernel
def _clipped(values: Floats, centre: float, limit: float) -> tuple[float, float]:
    """The mean and the mean size of the known values' deviations, each cut off at `limit`."""
    total = size = count = 0.0
    for at in range(len(values)):
        known = values[at] == values[at]
        deviation = values[at] - centre if known else 0.0
        deviation = limit if deviation > limit else -limit if deviation < -limit else deviation
        total += deviation
        size += abs(deviation)
        count += 1.0 if known else 0.0
    return total / max(count, 1.0), size / max(count, 1.0)
