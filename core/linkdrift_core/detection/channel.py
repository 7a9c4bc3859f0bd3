"""Looks at one series of deviations on three time scales, and says how rare each view is.

Bursts are common and short, and trouble lasts. So besides the jump at the newest point, a channel asks for a change
that has *held*: the least of the last few points, against what was predicted before them. A change counts only as far
as it leads away from the usual level, so that the end of a burst or an outage is nothing new.
"""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAILS, start_tail, step_tail, tail_gain
from linkdrift_core.detection.reading import DOWN, DRIFT, JUMP, LONG, SHORT, UP
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal.online import DAY

_TERMS = 4  # the last point, and three averages of the recent past
_KEPT = 4  # points, and blocks

_VOLATILE_SHARE = 0.6  # bursts come in clusters, so the last hour's size of innovations outweighs the usual one
LEAST_SIZE = 0.002  # a perfectly steady series must not make a speck look huge
_LEAST_EXCESS = 0.25
_PRIOR_SIZE, _PRIOR_POINTS = 0.1, 2
_USUAL_BLOCK = 3  # points
_FIT_AFTER = 50  # points
_REACH = 2.0  # a jump counts up to this many times its distance from the usual level
_USUAL_CLIP, _RECENT_CLIP, _HUBER = 5.0, 8.0, 1.5  # in usual sizes

# The last few points or blocks, newest first: each one's level, and the prediction and the size that held before it.
_STRETCH = np.dtype([("levels", "<f4", _KEPT), ("predictions", "<f4", _KEPT), ("sizes", "<f4", _KEPT)])
CHANNEL = np.dtype(
    [
        ("seen", "<i8"),
        ("blocks_seen", "<i8"),
        ("block_number", "<i8"),
        ("block_points", "<i4"),
        ("usual_size", "<f4"),  # mean absolute innovations
        ("recent_size", "<f4"),
        ("innovation", "<f4"),
        ("recent", "<f4", _TERMS),
        ("weights", "<f4", _TERMS),
        ("moments", "<f4", (_TERMS, _TERMS + 1)),  # the normal equations
        ("points", _STRETCH),
        ("blocks", _STRETCH),  # the first is still filling
        ("jump_tails", TAILS),
        ("short_tails", TAILS),
        ("long_tails", TAILS),
        ("excess", "<f4", (3, 2)),  # the result, by time scale and side
    ],
    align=True,
)


@lean_kernel
def size(channel: Struct) -> float:
    """How large an innovation is to be expected now."""
    return (1 - _VOLATILE_SHARE) * channel.usual_size + _VOLATILE_SHARE * channel.recent_size + LEAST_SIZE


@lean_kernel
def step_channel(
    channel: Struct, plan: Struct, level: float, slot: int, known: bool, learning: bool, calm: bool
) -> None:
    """`known` says whether zero is the usual level; on a first day or weekend it is only a guess."""
    if not channel.seen:
        _begin(channel, level)
    predicted = _predict(channel, known)
    _remember(channel, plan, level, predicted, slot)
    zero = 0.0 if known else channel.recent[2]
    channel.innovation = level - predicted

    gain = tail_gain(channel.seen, plan.tail_gain) if learning else 0.0
    reach, jump = _REACH * (level - zero), channel.innovation
    _measure(channel, channel.jump_tails, JUMP, min(jump, reach), max(jump, reach), channel.points.sizes[0], gain)
    _measure_hold(channel, channel.short_tails, SHORT, channel.points, plan.short, zero, gain)
    if (known or plan.stride > 1) and channel.blocks_seen > _KEPT and channel.block_points * 2 >= plan.block:
        pace = min(_USUAL_BLOCK / plan.block, 1.0)  # the points of a long block say much the same
        gain = pace * tail_gain(pace * channel.seen, plan.tail_gain / pace) if learning and calm else 0.0
        _measure_hold(channel, channel.long_tails, LONG, channel.blocks, _KEPT, zero, gain)
    else:
        channel.excess[LONG, UP] = channel.excess[LONG, DOWN] = -np.inf
    _learn(channel, plan, level, known, learning)


@lean_kernel
def before_change(channel: Struct, plan: Struct, scale: int) -> float:
    """The level that was predicted just before the stretch that this time scale looks at."""
    if scale == DRIFT:
        return 0.0
    if scale == LONG:
        return channel.blocks.predictions[_KEPT - 1]
    return channel.points.predictions[plan.short - 1 if scale == SHORT else 0]


@lean_kernel
def since_change(channel: Struct, plan: Struct, scale: int) -> float:
    """The mean level in that stretch."""
    count, total = _KEPT if scale >= LONG else plan.short if scale == SHORT else 1, 0.0
    for age in range(count):
        total += channel.blocks.levels[age] if scale >= LONG else channel.points.levels[age]
    return total / count


@lean_kernel
def restart_at(channel: Struct, level: float) -> None:
    """Forget the recent past, as if the series had always been at this level."""
    for term in range(_TERMS):
        channel.recent[term] = level
    for stretch in (channel.points, channel.blocks):
        for age in range(_KEPT):
            stretch.levels[age] = stretch.predictions[age] = level
            stretch.sizes[age] = size(channel)


@lean_kernel
def _begin(channel: Struct, level: float) -> None:
    channel.usual_size = channel.recent_size = _PRIOR_SIZE
    channel.weights[0] = channel.weights[1] = 0.45
    restart_at(channel, level)
    for tails in (channel.jump_tails, channel.short_tails, channel.long_tails):
        start_tail(tails.up, 2.5, 1.2)
        start_tail(tails.down, 2.5, 1.2)


@lean_kernel
def _predict(channel: Struct, known: bool) -> float:
    predicted = total = 0.0
    for term in range(_TERMS):
        predicted += channel.weights[term] * channel.recent[term]
        total += channel.weights[term]
    return predicted if known else predicted + (1 - total) * channel.recent[1]


@lean_kernel
def _remember(channel: Struct, plan: Struct, level: float, predicted: float, slot: int) -> None:
    _push(channel.points, level, predicted, size(channel))
    # Blocks go by the slot, so that all links of a network have the same ones.
    number = slot // plan.block
    if number != channel.block_number or not channel.blocks_seen:
        _push(channel.blocks, level, predicted, size(channel))
        channel.block_number, channel.block_points = number, 0
        channel.blocks_seen += 1
    channel.block_points += 1
    channel.blocks.levels[0] += (level - channel.blocks.levels[0]) / channel.block_points


@lean_kernel
def _push(stretch: Struct, level: float, predicted: float, size: float) -> None:
    for age in range(_KEPT - 1, 0, -1):
        stretch.levels[age] = stretch.levels[age - 1]
        stretch.predictions[age] = stretch.predictions[age - 1]
        stretch.sizes[age] = stretch.sizes[age - 1]
    stretch.levels[0], stretch.predictions[0], stretch.sizes[0] = level, predicted, size


@lean_kernel
def _measure_hold(
    channel: Struct, tails: Struct, scale: int, stretch: Struct, count: int, zero: float, gain: float
) -> None:
    low = high = stretch.levels[0]
    for age in range(1, count):
        low, high = min(low, stretch.levels[age]), max(high, stretch.levels[age])
    before = stretch.predictions[count - 1]
    _measure(channel, tails, scale, low - max(before, zero), high - min(before, zero), stretch.sizes[count - 1], gain)


@lean_kernel
def _measure(channel: Struct, tails: Struct, scale: int, rise: float, fall: float, size: float, gain: float) -> None:
    channel.excess[scale, UP] = step_tail(tails.up, rise / size, gain, _LEAST_EXCESS)
    channel.excess[scale, DOWN] = step_tail(tails.down, -fall / size, gain, _LEAST_EXCESS)


@lean_kernel
def _learn(channel: Struct, plan: Struct, level: float, known: bool, learning: bool) -> None:
    channel.seen += 1
    miss, usual = abs(channel.innovation), channel.usual_size + LEAST_SIZE
    gain = max(1 / (channel.seen + _PRIOR_POINTS), plan.baseline.slow_gain)
    if learning:
        channel.usual_size += gain * (min(miss, _USUAL_CLIP * usual) - channel.usual_size)
        channel.recent_size += max(gain, plan.volatility_gain) * (min(miss, _RECENT_CLIP * usual) - channel.recent_size)
        if known or channel.seen * plan.step < DAY:
            _fit(channel, level, gain, min(1.0, _HUBER * usual / (miss + 1e-12)))
    channel.recent[0] = level
    for term in range(1, _TERMS):
        channel.recent[term] += plan.recent_gains[term - 1] * (level - channel.recent[term])


@lean_kernel
def _fit(channel: Struct, level: float, gain: float, trust: float) -> None:
    """Least squares with Huber's weights and no negative coefficient: one Gauss-Seidel step for each point."""
    recent, moments, weights = channel.recent, channel.moments, channel.weights
    for row in range(_TERMS):
        weighted = trust * recent[row]
        for column in range(_TERMS):
            moments[row, column] += gain * (weighted * recent[column] - moments[row, column])
        moments[row, _TERMS] += gain * (weighted * level - moments[row, _TERMS])
    if channel.seen > _FIT_AFTER:
        row = channel.seen % _TERMS
        left = moments[row, _TERMS]
        for column in range(_TERMS):
            left -= moments[row, column] * weights[column]
        weights[row] = min(max(weights[row] + left / (moments[row, row] + 1e-7), 0.0), 1.0)
