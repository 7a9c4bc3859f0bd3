"""A link that is nearly full. This has an episode of its own, since being full can be quite usual."""

from linkdrift_core.arrays import Struct
from linkdrift_core.detection.episodes import ENDED, NOTHING, RAISED, SATURATION
from linkdrift_core.detection.reading import UP
from linkdrift_core.jit import lean_kernel

_FULL_POINTS = 3
_RELEASE = 0.9  # of the threshold
_WRONG_CAPACITY = 1.5  # a link that carries this much of its capacity has been given the wrong one


@lean_kernel
def follow_saturation(link: Struct, plan: Struct) -> int:
    now, full = link.now, link.full
    if full.accepted:
        return NOTHING
    load = now.rate / now.capacity if now.rate < _WRONG_CAPACITY * now.capacity else 0.0
    if not full.active:
        full.points = full.points + 1 if load >= plan.saturation and now.learning and plan.sides[UP] else 0
        if full.points < _FULL_POINTS:
            return NOTHING
        full.active, full.kind, full.calm, full.score = True, SATURATION, 0, plan.threshold
        return RAISED
    full.calm = full.calm + 1 if load < _RELEASE * plan.saturation else 0
    if full.calm < plan.calm:
        return NOTHING
    full.active, full.points = False, 0
    return ENDED
