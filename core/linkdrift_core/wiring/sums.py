"""Which ports of a device count the sum of others, both ways: a LAG's parent, or a port with subinterfaces."""

import math

import numpy as np

from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.constants import Guard, Tuned
from linkdrift_core.jit import kernel
from linkdrift_core.wiring.bundles import LONG_HOURS, long_at_work, unrelated
from linkdrift_core.wiring.hours import IN, OCTETS, OUT, PACKETS
from linkdrift_core.wiring.likeness import (
    FEWEST_HOURS,
    LEAST_SWING,
    MANY_SIZES,
    busy,
    compare,
    followers,
    mean_octets,
    summed,
)

_MOST_ERROR: Tuned[float] = 0.01
_MOST_UNSHARED: Tuned[float] = 0.35
_EXPECTED: Tuned[float] = 2.0  # widens both for a port that is known to be a parent
_FRAMING: Tuned[float] = 0.08  # by which two layers' octets may differ
_LEAST_SHARE: Tuned[float] = 0.003
_PLAIN_SHARE: Tuned[float] = 0.1  # a smaller part must also explain some of the parent's moves
_EXPLAINS: Tuned[float] = 1.3
_FOLLOWING: Tuned[float] = 2.0
_LEAST_CORRELATION: Tuned[float] = 0.5
_LEAST_GAIN: Tuned[float] = 0.06
_COEFFICIENT_ERROR: Tuned[float] = 0.4
_PROPORTIONAL: Tuned[float] = 0.1
_MOSTLY: Tuned[float] = 0.8
_LATEST_HOURS: Tuned[int] = 6
_MOST_PARTS: Guard[int] = 20  # that are found by regression
_EXACT: Guard[float] = 1e-9


@kernel
def misfit(hours: Floats, parent: int, parts: Ints, but: int, first: int, quiet: float, expected: bool) -> float:
    """How far a port is from the sum of `parts` but one, from hour `first` on. Infinite if it is not their sum."""
    total, slack = summed(hours, parts, but), _EXPECTED if expected else 1.0
    for unit in (OCTETS, PACKETS):
        like = compare(hours[parent], total, unit, first, quiet, True)
        if like.hours < FEWEST_HOURS or like.swing < LEAST_SWING or like.offset > _FRAMING:
            break
        # The odd hour may be out, as when one counter was reset. Most must fit.
        error = like.offset + like.jitter
        if error <= slack * _MOST_ERROR and like.error <= 3 * slack * _MOST_ERROR:
            return error if like.unshared <= slack * _MOST_UNSHARED else np.inf
    return np.inf


@kernel
def proportional(hours: Floats, parent: int, parts: Ints, quiet: float) -> bool:
    """Whether each part follows the whole, as a LAG's members do and unrelated VLANs do not."""
    for part in parts:
        like = compare(hours[parent], hours[part], OCTETS, 0, quiet, False)
        if like.jitter > _PROPORTIONAL or like.unshared > 1:
            return False
    return True


@kernel
def shortfall(hours: Floats, parent: int, parts: Ints, quiet: float) -> float:
    """The share of its last busy hours in which a parent carried more than its parts were seen to. NaN for none."""
    count = short = 0
    for hour in range(hours.shape[1] - 1, -1, -1):
        whole = hours[parent, hour, OCTETS, IN] + hours[parent, hour, OCTETS, OUT]
        if whole > 2 * quiet and count < _LATEST_HOURS:
            total = 0.0
            for part in parts:
                rate = hours[part, hour, OCTETS, IN] + hours[part, hour, OCTETS, OUT]
                total += rate if rate > 0 else 0.0
            count += 1
            short += total < (1 - _FRAMING) * whole
    return short / count if count else np.nan


@kernel
def exceeds(load: Floats, parent: Floats, first: int, quiet: float, fewest: int) -> bool:
    """Whether a load has mostly been more than the parent's, which no part of it can be, and was when last busy."""
    count = over = 0
    last = False
    for hour in range(first, len(load)):
        if busy(load, hour, quiet) and math.isfinite(parent[hour, OCTETS, IN] + parent[hour, OCTETS, OUT]):
            last = False
            for way in (IN, OUT):
                last |= load[hour, OCTETS, way] > (1 + _FRAMING) * parent[hour, OCTETS, way]
            count += 1
            over += last
    return last and count >= fewest and over >= _MOSTLY * count


@kernel
def foreign(hours: Floats, parent: int, parts: Ints, quiet: float, patient: Bools) -> Bools:
    """The parts whose traffic is plainly not the parent's. A `patient` one is judged only if it has long been busy."""
    out = np.zeros(len(parts), np.bool_)
    first, whole = hours.shape[1] - LONG_HOURS, hours[parent]
    too_much = exceeds(summed(hours, parts, -1), whole, first, quiet, _LATEST_HOURS)
    for at, part in enumerate(parts):
        load = hours[part]
        if patient[at] and not long_at_work(load, mean_octets(whole, first, IN) / len(parts), quiet):
            continue
        if exceeds(load, whole, first, quiet, _LATEST_HOURS):
            out[at] = True
        elif too_much or mean_octets(load, first, IN) < _FRAMING * mean_octets(whole, first, IN):
            without = misfit(hours, parent, parts, part, first, quiet, True)
            out[at] = _EXPLAINS * without < misfit(hours, parent, parts, -1, first, quiet, True)
    if too_much and not out.any():  # several at once
        for at, part in enumerate(parts):
            out[at] = long_at_work(hours[part], 0.0, quiet) and unrelated(hours[part], whole, quiet)
        if out.all():  # then it is the parent's counter that is wrong
            out[:] = False
    return out


@kernel
def find_sums(hours: Floats, pool: Ints, whole: Bools, part: Bools, expected: Bools, first: int, quiet: float) -> Bools:
    """A row for each port of `pool`, which marks those of the pool that it is the sum of.

    Only a port marked `whole` gets any, and only one marked `part` is used. Only an `expected` parent may have just
    one. Sums are proposed from the hour-to-hour moves, in which unrelated ports differ most, and then checked in full.
    """
    size = len(pool)
    found, means = np.zeros((size, size), np.bool_), np.empty((size, 2))
    for one in range(size):
        for way in (IN, OUT):
            means[one, way] = mean_octets(hours[pool[one]], first, way)
    gram, fitting = _products(hours, pool, first), np.empty(size, np.int64)
    for parent in range(size):
        if not whole[parent] or (not expected[parent] and _symmetric(hours[pool[parent]])):
            continue
        count = 0
        for one in range(size):
            low, high = means[one, IN] / means[parent, IN], means[one, OUT] / means[parent, OUT]
            if part[one] and one != parent and _LEAST_SHARE < max(low, high) < 1 + _FRAMING:
                fitting[count] = one
                count += 1
        if not _covers(means, parent, fitting[:count], np.inf):
            continue
        best = np.inf
        steps = min(_MOST_PARTS, hours.shape[1] - first)
        for parts in (_likest(gram, means, parent, fitting[:count]), _regressed(gram, parent, fitting[:count], steps)):
            if len(parts) < (1 if expected[parent] else 2) or not _covers(means, parent, parts, 1 + _FRAMING):
                continue
            error = misfit(hours, pool[parent], pool[parts], -1, first, quiet, expected[parent])
            if error < best and _telling(hours, pool, means, parent, parts, first, quiet):
                best = error
                for one in range(size):
                    found[parent, one] = False
                for one in parts:
                    found[parent, one] = True
    return found


@kernel
def _symmetric(load: Floats) -> bool:
    """With as much in as out, an uplink is the sum of the ports that it serves, just as a parent is."""
    apart = total = 0.0
    for hour in range(len(load)):
        gap = load[hour, OCTETS, IN] - load[hour, OCTETS, OUT]
        if math.isfinite(gap):
            apart += abs(gap)
            total += load[hour, OCTETS, IN]
    return apart <= _EXPECTED * _MOST_ERROR * total


@kernel
def _products(hours: Floats, pool: Ints, first: int) -> Floats:
    moves = np.zeros((len(pool), 2 * (hours.shape[1] - first - 1)))
    for one, port in enumerate(pool):
        for hour in range(first + 1, hours.shape[1]):
            for way in (IN, OUT):
                move = hours[port, hour, OCTETS, way] - hours[port, hour - 1, OCTETS, way]
                moves[one, 2 * (hour - first - 1) + way] = move if math.isfinite(move) else 0.0
    scales = np.full(moves.shape[1], _EXACT)  # so that one burst does not outweigh all other hours
    for one in range(len(pool)):
        for cell in range(len(scales)):
            scales[cell] += abs(moves[one, cell])
    for one in range(len(pool)):
        for cell in range(len(scales)):
            moves[one, cell] /= scales[cell]
    gram = np.empty((len(pool), len(pool)))
    for one in range(len(pool)):
        for other in range(one + 1):
            total = 0.0
            for cell in range(moves.shape[1]):
                total += moves[one, cell] * moves[other, cell]
            gram[one, other] = gram[other, one] = total
    return gram


@kernel
def _covers(means: Floats, parent: int, parts: Ints, most: float) -> bool:
    for way in (IN, OUT):
        total = 0.0
        for part in parts:
            total += means[part, way]
        if not 1 - _FRAMING <= total / means[parent, way] <= most:
            return False
    return True


@kernel
def _likest(gram: Floats, means: Floats, parent: int, ports: Ints) -> Ints:
    """The ports that move most like the parent, for as long as they fit in it. Regression cannot tell such apart."""
    correlations, chosen = np.zeros(len(ports) + 1), np.empty(len(ports), np.int64)
    for at, port in enumerate(ports):
        if gram[parent, port] > 0:
            correlations[at] = gram[parent, port] / math.sqrt(gram[parent, parent] * gram[port, port])
    count, left = 0, 1.0
    while left > _LEAST_SHARE:
        at = int(correlations.argmax())
        if correlations[at] < _LEAST_CORRELATION:
            break
        correlations[at] = 0.0
        share = (means[ports[at], IN] + means[ports[at], OUT]) / (means[parent, IN] + means[parent, OUT])
        if abs(left - share) < left and left - share > -_FRAMING and (left > _FRAMING or share > 0.9 * left):
            chosen[count], left = ports[at], left - share
            count += 1
    return chosen[:count]


@kernel
def _regressed(gram: Floats, parent: int, ports: Ints, steps: int) -> Ints:
    """Forward selection by least squares. The answer is the ports whose coefficient comes out near 1."""
    count = len(ports)
    basis, chosen, weights = np.empty((steps, count)), np.empty(steps, np.int64), np.empty(steps)
    left, products, norms = gram[parent, parent], np.empty(count), np.empty(count)
    for at, port in enumerate(ports):
        products[at], norms[at] = gram[parent, port], gram[port, port]
    taken = 0
    while taken < steps and left > _EXACT * gram[parent, parent]:
        best, gain = -1, _LEAST_GAIN * left
        for at in range(count):
            if products[at] > _COEFFICIENT_ERROR * norms[at] > _EXACT * left and products[at] ** 2 > gain * norms[at]:
                best, gain = at, products[at] ** 2 / norms[at]
        if best < 0:
            break
        scale = 1 / math.sqrt(norms[best])
        chosen[taken], weights[taken], left = best, products[best] * scale, left - gain
        for at in range(count):
            basis[taken, at] = gram[ports[best], ports[at]]
        for step in range(taken):
            overlap = basis[step, best]
            for at in range(count):
                basis[taken, at] -= overlap * basis[step, at]
        for at in range(count):
            basis[taken, at] *= scale
            products[at] -= weights[taken] * basis[taken, at]
            norms[at] -= basis[taken, at] ** 2
        norms[best] = 0.0
        taken += 1
    parts, kept = np.empty(taken, np.int64), 0
    for step in range(taken - 1, -1, -1):
        for later in range(step + 1, taken):
            weights[step] -= basis[step, chosen[later]] * weights[later]
        weights[step] /= basis[step, chosen[step]]
        if abs(weights[step] - 1) < _COEFFICIENT_ERROR:
            parts[kept] = ports[chosen[step]]
            kept += 1
    return parts[:kept]


@kernel
def _telling(hours: Floats, pool: Ints, means: Floats, parent: int, parts: Ints, first: int, quiet: float) -> bool:
    """Whether a fit is no accident. Among many small ports, or many of one shape, some will fill any gap by size."""
    whole, ports = hours[pool[parent]], pool[parts]
    jitter = compare(whole, summed(hours, ports, -1), OCTETS, first, quiet, True).jitter
    for part in parts:
        if max(means[part, IN] / means[parent, IN], means[part, OUT] / means[parent, OUT]) < _PLAIN_SHARE:
            without = compare(whole, summed(hours, ports, pool[part]), OCTETS, first, quiet, True)
            if without.jitter < _EXPLAINS * jitter:
                return False
    outside = np.zeros(len(hours), np.bool_)
    for port in pool:
        outside[port] = True
    for port in ports:
        outside[port] = False
    alike, others = followers(hours, pool[parent], np.flatnonzero(outside), first, _FOLLOWING * jitter, quiet)
    return others + (len(alike) > 1) < MANY_SIZES


@kernel
def sizes(hours: Floats, quiet: float) -> Floats:
    """Each port's mean rate over the hours in which it was busy, or 0 if those are too few to judge by."""
    found = np.zeros(len(hours))
    for port in range(len(hours)):
        total, count = 0.0, 0
        for hour in range(hours.shape[1]):
            if busy(hours[port], hour, quiet):
                total += hours[port, hour, OCTETS, IN] + hours[port, hour, OCTETS, OUT]
                count += 1
        found[port] = total / count if count >= FEWEST_HOURS else 0.0
    return found


@kernel
def totals_alike(hours: Floats, ports: Ints, parts: Ints) -> Ints:
    """Those of `ports` that were never far from the sum of `parts` in the last few hours."""
    total, alike, count = summed(hours, parts, -1), np.empty_like(ports), 0
    for port in ports:
        far = False
        for hour in range(len(total) - _LATEST_HOURS, len(total)):
            for way in (IN, OUT):
                far |= abs(hours[port, hour, OCTETS, way] / total[hour, OCTETS, way] - 1) > _FRAMING
            if far:
                break
        alike[count] = port
        count += not far
    return alike[:count]
