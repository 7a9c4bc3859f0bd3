"""Weighs all the evidence about one point into one score. `evidence` has the terms."""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import Tuned
from linkdrift_core.detection import dispatch
from linkdrift_core.detection.evidence import (
    ONCE_A_WEEK,
    OWN_LEVEL_REACH,
    expected_surprise,
    level_surprise,
    offer,
    relevance,
    to_score,
)
from linkdrift_core.detection.idleness import SETTLED_PEAK, burst_size, is_mostly_idle
from linkdrift_core.detection.point import ABOVE, BELOW, BURST, JUMP, LONG, SIGNS, STOP, TIME_SCALES
from linkdrift_core.detection.routine import note_surprise
from linkdrift_core.jit import lean_kernel

FIRST_SCORE: Tuned[int] = 4  # points
_FIRST_STOP: Tuned[int] = 3  # busy points before a zero is an outage
_STOP_SCORE: Tuned[float] = 10.0
_SCORE_PER_DECADE: Tuned[int] = 2  # of a burst


@lean_kernel
def provisional_score(model: Struct, plan: Struct) -> None:
    """From the series' own past alone: the highest `surprise − expected surprise` over sides and time scales."""
    point = model.point
    point.score, point.side, point.signature = np.nan, ABOVE, JUMP
    if not _is_tracked(model):
        _score_zeros_and_bursts(model, plan)
        return
    best = -np.inf
    for side in range(2):
        if plan.sides[side]:
            weight, expected = relevance(model, side, point.deviation), expected_surprise(model, side)
            for scale in range(LONG + 1):
                best = max(best, level_surprise(plan, model.own.excess[scale, side], scale, side, weight) - expected)
    point.score = to_score(best)


@lean_kernel
def final_score(model: Struct, plan: Struct, allowance: float, evidence: Struct) -> None:
    """The highest of each side's total, and of what the detectors offer alone. `evidence` is scratch memory."""
    if not _is_tracked(model):
        return
    model.point.score = 0.0
    for side in range(2):
        if plan.sides[side]:
            _begin_evidence(evidence, model, side, allowance)
            dispatch.weigh_level(model, plan, evidence)
            scale = take_best(evidence)
            dispatch.reinforce(model, plan, evidence)
            if model.point.learning:
                note_surprise(model.routine, side, evidence.total)
            offer(model.point, evidence.total - evidence.expected, side, scale)
    dispatch.weigh_alone(model, plan)


@lean_kernel
def _begin_evidence(evidence: Struct, model: Struct, side: int, allowance: float) -> None:
    """The residual's relevance is that of `min(residual, reach · deviation)`."""
    point, sign = model.point, SIGNS[side]
    level = sign * min(sign * point.residual, OWN_LEVEL_REACH * max(sign * point.deviation, 0.0))
    evidence.side, evidence.expected = side, expected_surprise(model, side) + allowance
    evidence.residual_relevance = relevance(model, side, level)
    evidence.own_relevance = relevance(model, side, point.deviation)
    for scale in range(TIME_SCALES):
        evidence.surprises[scale] = -np.inf


@lean_kernel
def take_best(evidence: Struct) -> int:
    """Make the total that of the time scale with the highest surprise, and return that scale."""
    best = JUMP
    for scale in range(TIME_SCALES):
        if evidence.surprises[scale] > evidence.surprises[best]:
            best = scale
    evidence.total = evidence.surprises[best]
    return best


@lean_kernel
def _is_tracked(model: Struct) -> bool:
    return model.point.modelled and model.own.seen > FIRST_SCORE and not is_mostly_idle(model.idleness)


@lean_kernel
def _score_zeros_and_bursts(model: Struct, plan: Struct) -> None:
    """A burst scores `once a week + 2 log₁₀(rate / limit)`, and a stop that is no habit has a fixed score."""
    point, idleness = model.point, model.idleness
    if idleness.seen < FIRST_SCORE + point.modelled:
        return
    point.score = 0.0
    if point.shut:
        return
    if plan.faults or (point.rate > 0 and is_mostly_idle(idleness)):
        if plan.sides[ABOVE] and idleness.seen > SETTLED_PEAK:
            point.score = max(ONCE_A_WEEK + _SCORE_PER_DECADE * burst_size(idleness, plan, point.rate), 0.0)
            point.signature = BURST
    elif idleness.run and not idleness.habitual and idleness.busy >= _FIRST_STOP and plan.sides[BELOW]:
        point.score, point.side, point.signature = max(_STOP_SCORE, plan.threshold + 1), BELOW, STOP
