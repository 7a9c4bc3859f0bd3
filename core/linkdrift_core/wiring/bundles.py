"""Which ports of a device share a load: about equal both ways, in a steady ratio, while the load itself moves."""

import math

import numpy as np

from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.constants import Guard, Tuned
from linkdrift_core.jit import kernel
from linkdrift_core.wiring.hours import IN, OCTETS, OUT, PACKETS
from linkdrift_core.wiring.likeness import FEWEST_HOURS, LEAST_SWING, RECENT_HOURS, Likeness, busy, busy_hours, compare

LONG_HOURS: Tuned[int] = 36  # for which a member must have gone its own way, to leave
_LONG_BUSY: Tuned[int] = 30  # of them
_LATEST_HOURS: Tuned[int] = 2

_MOST_OFFSET: Tuned[float] = 0.2
_MOST_JITTER: Tuned[float] = 0.045  # with endless hours
_JITTER_DOUBT: Tuned[float] = 1.2  # takes this share off it, over the root of the hours
_FEW_FLOWS_JITTER: Tuned[float] = 0.08  # allowed to a load whose own moves are far larger still
_FEW_FLOWS_UNSHARED: Tuned[float] = 0.25
_UNSHARED_DOUBT: Tuned[float] = 6.5
_LEAST_ROUGHNESS: Tuned[float] = 0.002  # less may be the poller's timing, which all ports share
_LEAST_NEAR: Tuned[float] = 0.75
_SAME_ERROR: Tuned[float] = 0.005
_UNRELATED_NEAR: Tuned[float] = 0.2
_UNRELATED_UNSHARED: Tuned[float] = 1.0
_CROWD_LEVELS: Tuned[int] = 3
_CROWD_JITTER: Tuned[float] = 1.3

_NEIGHBOURS: Guard[int] = 96  # on each side in the order of size
_REFUSALS: Guard[int] = 2  # by a port's nearest neighbours, after which the farther are not tried
_CROWD_SAMPLE: Guard[int] = 48
_FAR: Tuned[float] = 0.15  # a difference over a sum


@kernel
def same_counters(one: Floats, other: Floats, quiet: float) -> bool:
    """Whether two ports differ by no more than reading them a moment apart would explain."""
    for unit in (OCTETS, PACKETS):
        like = compare(one, other, unit, 0, quiet, True)
        if like.hours >= FEWEST_HOURS and like.error <= _SAME_ERROR and like.swing >= LEAST_SWING:
            return like.unshared <= 2 * _FEW_FLOWS_UNSHARED
    return False


@kernel
def unrelated(one: Floats, other: Floats, quiet: float) -> bool:
    """Whether two ports have long been busy with plainly different loads, and still are."""
    if compare(one, other, OCTETS, len(one) - _LATEST_HOURS, quiet, False).near > 0:
        return False
    like = compare(one, other, OCTETS, len(one) - LONG_HOURS, quiet, False)
    return like.hours >= _LONG_BUSY and like.near < _UNRELATED_NEAR and like.unshared > _UNRELATED_UNSHARED


@kernel
def long_busy(load: Floats, quiet: float) -> bool:
    return busy(load, len(load) - 1, quiet) and busy_hours(load, len(load) - LONG_HOURS, quiet) >= _LONG_BUSY


@kernel
def strays(hours: Floats, members: Ints, quiet: float) -> Bools:
    """The members that no longer share with the largest part of a set. If no two share, that is all the busy ones."""
    parts, sizes = np.full(len(members), -1), np.zeros(len(members), np.int64)
    for one in range(len(members)):
        if long_busy(hours[members[one]], quiet):
            parts[one] = one
            for other in range(one):
                if parts[other] >= 0 and not unrelated(hours[members[one]], hours[members[other]], quiet):
                    parts[one] = parts[other]
                    break
            sizes[parts[one]] += 1
    kept = sizes.argmax()
    if sizes[kept] == 1 and sizes.sum() > 1:
        kept = -1
    return np.array([part >= 0 and part != kept for part in parts])


@kernel
def sharing_sets(hours: Floats, sets: Ints, speeds: Floats, quiet: float) -> Ints:
    """Join the ports that share a load.

    `sets` gives each port the number of a port in its set so far, which is its own if it has none, or -1 to leave it
    out. The answer is alike. A speed is 0 where unknown.
    """
    sets = sets.copy()
    ports, recent, levels = _recent(hours, sets, quiet)
    order = np.argsort(levels, kind="mergesort")
    distances = np.empty(2 * _NEIGHBOURS + 1, np.float32)
    for rank in range(len(order)):
        port, first = ports[order[rank]], max(rank - _NEIGHBOURS, 0)
        count = min(rank + _NEIGHBOURS + 1, len(order)) - first
        for at in range(count):
            other = order[first + at]
            close = abs(levels[other] - levels[order[rank]]) < 2 * _MOST_OFFSET
            apart = close and sets[ports[other]] != sets[port]
            distances[at] = _distance(recent, order[rank], other) if apart else 1.0
        refusals = 0
        while refusals < _REFUSALS:
            nearest = distances[:count].argmin()
            if distances[nearest] > _MOST_OFFSET / 2:
                break
            other, distances[nearest] = ports[order[first + nearest]], 1.0
            if sets[other] == sets[port]:
                continue
            if _shares(hours, port, other, ports, speeds, quiet):
                old, new = sets[port], sets[other]
                for one in range(len(sets)):
                    sets[one] = new if sets[one] == old else sets[one]
            else:
                refusals += 1
    return sets


@kernel
def _recent(hours: Floats, sets: Ints, quiet: float) -> tuple[Ints, Floats, Floats]:
    """The ports that are worth comparing, their last hours, and the logarithm of their size in those."""
    ports, levels = np.empty(len(sets), np.int64), np.empty(len(sets))
    recent = np.zeros((len(sets), 2 * RECENT_HOURS), np.float32)
    count, first = 0, hours.shape[1] - RECENT_HOURS
    for port in range(len(sets)):
        if sets[port] < 0 or busy_hours(hours[port], 0, quiet) < FEWEST_HOURS:
            continue
        total, active = 0.0, 0
        for at in range(RECENT_HOURS):
            counted = busy(hours[port], first + at, quiet)
            for way in (IN, OUT):
                recent[count, 2 * at + way] = hours[port, first + at, OCTETS, way] if counted else 0.0
                total += recent[count, 2 * at + way]
            active += counted
        if active and total < np.inf:
            ports[count], levels[count] = port, math.log(total / active)
            count += 1
    return ports[:count], recent[:count], levels[:count]


@kernel
def _distance(recent: Floats, one: int, other: int) -> float:
    total = count = zero = np.float32(0)
    for cell in range(recent.shape[1]):
        a, b = recent[one, cell], recent[other, cell]
        both, gap = (a > zero) & (b > zero), abs(a - b) / (a + b)
        total += (gap if gap < np.float32(_FAR) else np.float32(_FAR)) if both else zero
        count += np.float32(1) if both else zero
    return float(total / count) if count else 1.0


@kernel
def _shares(hours: Floats, one: int, other: int, ports: Ints, speeds: Floats, quiet: float) -> bool:
    like = compare(hours[one], hours[other], OCTETS, 0, quiet, False)
    if like.hours < FEWEST_HOURS or like.swing < LEAST_SWING or like.near < _LEAST_NEAR:
        return False
    if like.jitter <= _SAME_ERROR and same_counters(hours[one], hours[other], quiet):
        return True
    if speeds[one] > 0 and speeds[other] > 0 and speeds[one] != speeds[other]:
        return False
    if like.roughness < _LEAST_ROUGHNESS or like.unshared > 2 * math.exp(-_UNSHARED_DOUBT / math.sqrt(like.hours)):
        return False
    if not _steady(like):
        return False
    packets = compare(hours[one], hours[other], PACKETS, 0, quiet, False)
    if packets.hours >= FEWEST_HOURS and not _steady(packets):
        return False
    return not _in_crowd(hours, one, ports, like.jitter, quiet)


@kernel
def _steady(like: Likeness) -> bool:
    few_flows = like.unshared <= _FEW_FLOWS_UNSHARED and like.hours >= LONG_HOURS
    limit = (_FEW_FLOWS_JITTER if few_flows else _MOST_JITTER) * (1 - _JITTER_DOUBT / math.sqrt(like.hours))
    return like.offset <= _MOST_OFFSET and like.jitter <= limit


@kernel
def _in_crowd(hours: Floats, port: int, ports: Ints, jitter: float, quiet: float) -> bool:
    """Whether ports of several other sizes follow this one as closely: then they all just follow one public."""
    offsets, count = np.zeros(_CROWD_LEVELS + 1), 1
    start = max(int(np.searchsorted(ports, port)) - _CROWD_SAMPLE // 2, 0)
    for other in ports[start : start + _CROWD_SAMPLE]:
        if _ratio_moves(hours[port], hours[other]) > 3 * jitter:
            continue
        like = compare(hours[port], hours[other], OCTETS, 0, quiet, False)
        if like.hours < FEWEST_HOURS or like.jitter > _CROWD_JITTER * jitter * (1 - like.offset**2 / 4):
            continue
        if np.abs(offsets[:count] - like.offset).min() > _MOST_OFFSET:
            offsets[count] = like.offset
            count += 1
            if count > _CROWD_LEVELS:
                return True
    return False


@kernel
def _ratio_moves(one: Floats, other: Floats) -> float:
    """A quick look at how much two ports' ratio has lately moved from hour to hour."""
    total = 0.0
    for hour in range(len(one) - RECENT_HOURS // 2, len(one)):
        for way in (IN, OUT):
            a = one[hour, OCTETS, way] * other[hour - 1, OCTETS, way]
            b = other[hour, OCTETS, way] * one[hour - 1, OCTETS, way]
            total += 2 * abs(a - b) / (a + b) if a + b > 0 else 0.0
    return total / RECENT_HOURS
