"""The self-organizing trend model on a link's deviation. It costs several times all the others together."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAIL, start_tail, step_tail, tail_gain
from linkdrift_core.constants import Guard, Tuned
from linkdrift_core.detection.detector import Detector
from linkdrift_core.detection.evidence import expected_surprise, level_surprise, offer, relevance, to_score
from linkdrift_core.detection.point import ABOVE, BELOW, JUMP, SUDDEN
from linkdrift_core.jit import lean_kernel
from linkdrift_core.particle.online import PARTICLE_DETECTOR, step_particles

_SETTLED: Tuned[int] = 50  # points
_PRIOR_TAIL: Tuned[tuple[float, float]] = (10.0, 10.0)
_LEAST_EXCESS: Tuned[float] = 0.5
_MOST_DEVIATIONS: Guard[float] = 6.0


@lean_kernel
def step_pooled(state: Struct, pooled: Struct, model: Struct, plan: Struct) -> None:
    """The statistic is `1 / p`, for the point's two-sided p-value. Under Cauchy noise that grows with its size."""
    if not pooled.seen:
        start_tail(pooled.tail, _PRIOR_TAIL)
    pooled.seen += 1
    normal_score = min(abs(step_particles(pooled.filter, model.point.deviation)), _MOST_DEVIATIONS)
    odds = 1 / math.erfc(normal_score / math.sqrt(2))
    excess = step_tail(pooled.tail, odds, tail_gain(pooled.seen, plan.tail_gain), _LEAST_EXCESS)
    if pooled.seen > _SETTLED:
        state.excess = excess


@lean_kernel
def weigh_alone(state: Struct, model: Struct, plan: Struct) -> None:
    """`level_surprise(excess) − expected surprise`, as a jump to the side of the link's innovation."""
    if state.excess > -np.inf:
        side = ABOVE if model.own.innovation > 0 else BELOW
        weight = relevance(model, side, model.point.deviation)
        surprise = level_surprise(plan, state.excess, JUMP, side, weight) - expected_surprise(model, side)
        state.score = to_score(surprise)
        if plan.sides[side]:
            offer(model.point, surprise, side, SUDDEN)


DETECTOR = Detector(
    title="Particle",
    description="jumps in the trend",
    version=1,
    pooled=np.dtype([("filter", PARTICLE_DETECTOR), ("seen", "<i8"), ("tail", TAIL)], align=True),
    step_pooled=step_pooled,
    weigh_alone=weigh_alone,
)
