"""A link against its own days and weeks: the tracker on its deviation from the baseline.

The baseline and that tracker are stages of the pipeline, since the other detectors and the band build on them. This
module is their evidence, and its version covers their state.
"""

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import Tuned
from linkdrift_core.detection.detector import Detector
from linkdrift_core.detection.detectors.kriging import weigh_residual
from linkdrift_core.detection.evidence import add_evidence, level_surprise
from linkdrift_core.detection.point import LONG
from linkdrift_core.jit import lean_kernel

# By side. What the others explain still counts: all may be in trouble together. A shared rise is mostly a burst.
_EXPLAINED_WEIGHT: Tuned[tuple[float, float]] = (0.2, 0.4)


@lean_kernel
def step(state: Struct, model: Struct, plan: Struct) -> None:
    state.score = model.point.score  # the provisional one, which rests on the link's own past alone


@lean_kernel
def weigh_level(state: Struct, model: Struct, plan: Struct, evidence: Struct) -> None:
    """On each time scale, `level_surprise(own excess)` at a share of the deviation's relevance."""
    if not plan.detectors.kriging.used:  # then nothing is explained, and the residual is the link's own deviation
        weigh_residual(model, plan, evidence)
    side, weight = evidence.side, _EXPLAINED_WEIGHT[evidence.side] * evidence.own_relevance
    for scale in range(LONG + 1):
        excess = model.own.excess[scale, side]
        if excess > 0:
            add_evidence(evidence, scale, level_surprise(plan, excess, scale, side, weight))


DETECTOR = Detector(
    title="Seasonal",
    description="against this link's own days and weeks",
    version=1,
    also_owns=("models.baseline", "models.own", "models.band", "models.former_trend", "models.former_until"),
    every_point=True,
    step=step,
    weigh_level=weigh_level,
)
