"""Changes in how a series fluctuates rather than in where it is.

It starts to thrash, or goes flat against a limit, or its bytes and packets part, as in a flood of small packets.
"""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAIL, start_tail, step_tail, tail_gain, tail_surprise
from linkdrift_core.changefinder.pair import PAIR_FINDER, step_pair
from linkdrift_core.changefinder.scalar import SCALAR_FINDER, step_scalar
from linkdrift_core.constants import Derived, Guard, Tuned
from linkdrift_core.detection.detector import Detector
from linkdrift_core.detection.evidence import expected_surprise, offer, to_score
from linkdrift_core.detection.point import ABOVE, BELOW, DYNAMICS, JUMP, LONG, SHORT
from linkdrift_core.detection.tracker import LEAST_SIZE
from linkdrift_core.jit import lean_kernel

_DISCOUNT: Derived[float] = 0.02  # the paper's r
_CLIP: Tuned[float] = 4.0  # in usual innovations: single bursts are the trackers' business
_SETTLED: Tuned[int] = 200  # points
_SETTLED_BASELINE: Tuned[int] = 12  # points before a series feeds its pair
_LONGEST_GAP: Tuned[int] = 1  # in slots, that a pair takes for no gap
_PRIOR_CHANGE_TAIL: Tuned[tuple[float, float]] = (1.0, 1.0)
_LEAST_CHANGE_EXCESS: Tuned[float] = 0.3
_WEIGHT: Tuned[float] = 0.8
_MOVED: Tuned[float] = 5.0  # the excess from which a change of level shows in the change score
_ECHO: Tuned[int] = 20  # and for how many points

# A move is the absolute difference between two logged rates in a row.
_FLAT: Tuned[float] = 0.15  # of the usual move
_LIVELY: Tuned[float] = 0.005  # a link whose usual move is less is flat by nature
_USUAL_CLIP: Tuned[int] = 4  # in usual moves, the most that one teaches the usual move
_RECENT_CLIP: Tuned[int] = 2  # and the recent one
_RECENT_GAIN: Tuned[float] = 0.2
_FLATTEST: Tuned[float] = 3.0
_LEAST_MOVE: Guard[float] = 1e-12
_PRIOR_FLAT_TAIL: Tuned[tuple[float, float]] = (0.0, 0.2)
_LEAST_FLAT_EXCESS: Tuned[float] = 0.15

_PAIR = np.dtype(
    [
        ("finder", PAIR_FINDER),
        ("seen", "<i8"),
        ("slots", "<i8", 2),  # of the newest bytes and packets
        ("values", "<f8", 2),
        ("last_slot", "<i8"),  # of the last pair that the finder had
        ("last_bytes", "<f8"),
        ("offset", "<f8"),  # taken off both
        ("tail", TAIL),
    ],
    align=True,
)


@lean_kernel
def step(state: Struct, model: Struct, plan: Struct) -> None:
    """The statistics are `ln(1 + change score)` of the standardised innovations, and the flatness."""
    point, own = model.point, model.own
    if not point.learning:
        return
    if not state.seen:
        state.last = point.log_rate
        start_tail(state.change_tail, _PRIOR_CHANGE_TAIL)
        start_tail(state.flat_tail, _PRIOR_FLAT_TAIL)
    state.seen += 1
    for side in range(2):
        has_moved = max(own.excess[JUMP, side], own.excess[SHORT, side], own.excess[LONG, side]) > _MOVED
        state.echoes[side] = _ECHO if has_moved else max(state.echoes[side] - 1, 0)
    innovation = own.innovation / (own.usual_size + LEAST_SIZE)
    _, change = step_scalar(state.finder, min(max(innovation, -_CLIP), _CLIP), _DISCOUNT)
    gain = tail_gain(state.seen, plan.tail_gain)
    changed = step_tail(state.change_tail, math.log1p(max(change, 0.0)), gain, _LEAST_CHANGE_EXCESS)
    flatness = _step_flatness(state, plan, point.log_rate)
    flat = step_tail(state.flat_tail, flatness, gain, _LEAST_FLAT_EXCESS)
    if state.seen > _SETTLED:
        state.excess = max(changed, flat if flatness else -np.inf)


@lean_kernel
def _step_flatness(state: Struct, plan: Struct, log_rate: float) -> float:
    """`ln(flat · usual move / recent move)` where that is positive, and else 0."""
    move, state.last = abs(log_rate - state.last), log_rate
    slow = max(1 / state.seen, plan.baseline.slow_gain)
    state.usual_move += slow * (min(move, _USUAL_CLIP * state.usual_move + _LIVELY) - state.usual_move)
    state.recent_move += max(slow, _RECENT_GAIN) * (min(move, _RECENT_CLIP * state.usual_move) - state.recent_move)
    if state.usual_move > _LIVELY and state.recent_move < _FLAT * state.usual_move:
        return min(math.log(_FLAT * state.usual_move / (state.recent_move + _LEAST_MOVE)), _FLATTEST)
    return 0.0


@lean_kernel
def step_pooled(state: Struct, pair: Struct, model: Struct, plan: Struct) -> None:
    """The statistic is `√(change score)` of both logged rates. Whichever comes second in an interval gets it."""
    point = model.point
    if model.baseline.seen < _SETTLED_BASELINE:
        return
    pair.slots[point.pair_index], pair.values[point.pair_index] = point.slot, point.log_rate
    if pair.slots[0] != pair.slots[1]:
        return
    if not pair.seen:
        start_tail(pair.tail, _PRIOR_CHANGE_TAIL)
    pair.seen += 1
    if pair.last_slot and point.slot - pair.last_slot > _LONGEST_GAP:
        # The day has moved on meanwhile, as in a silence or an outage. Both go on from where the bytes left off.
        pair.offset += pair.values[0] - pair.last_bytes
    pair.last_slot, pair.last_bytes = point.slot, pair.values[0]
    _, change = step_pair(pair.finder, pair.values[0] - pair.offset, pair.values[1] - pair.offset, _DISCOUNT)
    gain = tail_gain(pair.seen, plan.tail_gain)
    excess = step_tail(pair.tail, math.sqrt(max(change, 0.0)), gain, _LEAST_CHANGE_EXCESS)
    if pair.seen > _SETTLED:
        state.excess = max(state.excess, excess)


@lean_kernel
def weigh_alone(state: Struct, model: Struct, plan: Struct) -> None:
    """`tail_surprise(weight · excess) − more tests − expected surprise`, unless it is a change of level."""
    if state.excess > -np.inf:
        expected = max(expected_surprise(model, ABOVE), expected_surprise(model, BELOW))
        surprise = tail_surprise(state.excess * _WEIGHT) - plan.more_tests - expected
        state.score = to_score(surprise)
        if model.point.score <= plan.threshold and not _is_unwatched_change(state, plan):
            offer(model.point, surprise, model.point.side, DYNAMICS)


@lean_kernel
def _is_unwatched_change(state: Struct, plan: Struct) -> bool:
    """A change of level also raises the change score. One to a side that is not watched alone must raise nothing."""
    unwatched, watched = (BELOW, ABOVE) if plan.sides[ABOVE] else (ABOVE, BELOW)
    return not plan.sides[unwatched] and state.echoes[unwatched] > 0 and not state.echoes[watched]


DETECTOR = Detector(
    title="ChangeFinder",
    description="changes in how it fluctuates",
    version=1,
    fields=(
        ("finder", SCALAR_FINDER),
        ("seen", "<i8"),
        ("last", "<f8"),
        ("usual_move", "<f4"),
        ("recent_move", "<f4"),
        ("change_tail", TAIL),
        ("flat_tail", TAIL),
        ("echoes", "<i4", 2),  # by side, the points left in which a change of level still shows
    ),
    pooled=_PAIR,
    paired=True,
    step=step,
    step_pooled=step_pooled,
    weigh_alone=weigh_alone,
)
