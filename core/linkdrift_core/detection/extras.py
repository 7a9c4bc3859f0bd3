"""Detectors whose state only some series have: the particle filter, and ChangeFinder on bytes and packets together."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAIL, start_tail, step_tail, tail_gain
from linkdrift_core.changefinder.pair import PAIR_FINDER, step_pair
from linkdrift_core.detection.texture import DISCOUNT, LEAST_CHANGE_EXCESS, SETTLED
from linkdrift_core.jit import lean_kernel
from linkdrift_core.particle.online import PARTICLE_DETECTOR, step_particles

_SETTLED_PARTICLES = 50  # points
_SETTLED_MEMBER = 12

PARTICLES = np.dtype([("filter", PARTICLE_DETECTOR), ("seen", "<i8"), ("tail", TAIL)], align=True)
PAIR = np.dtype(
    [("finder", PAIR_FINDER), ("seen", "<i8"), ("slots", "<i8", 2), ("values", "<f8", 2), ("tail", TAIL)], align=True
)


@lean_kernel
def judge_by_particles(state: Struct, link: Struct, plan: Struct) -> None:
    if not state.seen:
        start_tail(state.tail, 10.0, 10.0)
    state.seen += 1
    # The filter's noise is Cauchy, whose odds against a point grow in step with its size.
    odds = 1 / math.erfc(min(abs(step_particles(state.filter, link.now.deviation)), 6.0) / math.sqrt(2))
    excess = step_tail(state.tail, odds, tail_gain(state.seen, plan.tail_gain), 0.5)
    if state.seen > _SETTLED_PARTICLES:
        link.sudden = excess


@lean_kernel
def judge_pair(state: Struct, link: Struct, plan: Struct, member: int) -> None:
    """Whichever of the two comes second in an interval gets the score. A flood of small packets shows here."""
    if link.baseline.seen < _SETTLED_MEMBER:
        return
    state.slots[member], state.values[member] = link.now.slot, link.now.value
    if state.slots[0] != state.slots[1]:
        return
    if not state.seen:
        start_tail(state.tail, 1.0, 1.0)
    state.seen += 1
    _, change = step_pair(state.finder, state.values[0], state.values[1], DISCOUNT)
    excess = step_tail(
        state.tail, math.sqrt(max(change, 0.0)), tail_gain(state.seen, plan.tail_gain), LEAST_CHANGE_EXCESS
    )
    if state.seen > SETTLED:
        link.texture = max(link.texture, excess)
