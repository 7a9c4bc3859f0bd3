"""How evidence of a change of dynamics enters a point's score."""

from linkdrift_core.arrays import Struct
from linkdrift_core.detection.evidence import offer, to_score
from linkdrift_core.detection.point import DYNAMICS
from linkdrift_core.jit import lean_kernel


@lean_kernel
def offer_dynamics(model: Struct, plan: Struct, surprise: float, side: int) -> None:
    """It yields to a change of level, and counts only where it raises an episode or keeps its own going.

    A slightly calm or restless hour is common, and would crowd out the changes of level just under the threshold.
    """
    episode = model.episode
    counts = episode.signature == DYNAMICS if episode.active else to_score(surprise) > plan.threshold
    if counts and model.point.score <= plan.threshold:
        offer(model.point, surprise, side, DYNAMICS)
