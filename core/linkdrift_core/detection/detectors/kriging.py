"""A link against the other links of its group: the tracker on its kriging residual.

The kriging and that tracker are stages of the pipeline, since `ewma` and `flow` build on them. This module is their
evidence, and its version covers their state.
"""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import Tuned
from linkdrift_core.detection.detector import Detector
from linkdrift_core.detection.evidence import add_evidence, level_surprise, to_score
from linkdrift_core.detection.point import LONG
from linkdrift_core.jit import lean_kernel

# A neighbour's fault can leak into a link's residual, so the link must also show something itself.
_OWN_SLACK: Tuned[float] = 8.0
_OWN_REACH: Tuned[float] = 2.0


@lean_kernel
def weigh_residual(model: Struct, plan: Struct, evidence: Struct) -> float:
    """On each time scale, `level_surprise(min(residual's excess, slack + reach · own excess))`. Returns the highest."""
    side, highest = evidence.side, -np.inf
    for scale in range(LONG + 1):
        excess = min(model.residual.excess[scale, side], _OWN_SLACK + _OWN_REACH * model.own.excess[scale, side])
        surprise = level_surprise(plan, excess, scale, side, evidence.residual_relevance)
        add_evidence(evidence, scale, surprise)
        highest = max(highest, surprise)
    return highest


@lean_kernel
def weigh_level(state: Struct, model: Struct, plan: Struct, evidence: Struct) -> None:
    score = to_score(weigh_residual(model, plan, evidence) - evidence.expected)
    if not state.score > score:  # the higher of the two sides; it is NaN before the first
        state.score = score


DETECTOR = Detector(
    title="Kriging",
    description="against the other links of its network",
    version=1,
    also_owns=(
        *(f"models.{name}" for name in ("residual", "explained", "rebase", "rebase_residual")),
        *(f"members.{name}" for name in ("seen", "slow_mean", "usual_size", "filled")),
        "groups.kriging",
        "matrices",
    ),
    weigh_level=weigh_level,
)
