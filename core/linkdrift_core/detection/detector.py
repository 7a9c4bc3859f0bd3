"""What a module in `detectors/` declares."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from linkdrift_core.arrays import Struct, Structs


class Detector(NamedTuple):
    """A detector's state, and the kernels that the pipeline calls. It gives only those that it needs.

    Each kernel's `state` is the detector's part of one series' `model`. Beside the fields declared here it has `score`,
    the detector's own score, and `excess`, in which a step can leave its calibrated statistic for the weighing. At each
    new point they are reset to NaN and −∞. All else starts as zeros.
    """

    title: str
    description: str  # what it compares or looks for, in a few words
    version: int  # raise it when stored state would mislead the new code; the detector then learns anew

    fields: tuple[tuple[Any, ...], ...] = ()  # of its state, as for `np.dtype`
    figures: tuple[str, ...] = ()  # further floats in its state, NaN at each new point, that the history keeps
    constants: Mapping[str, Callable[[float], float]] = {}  # from the step in seconds, for `plan.detectors.<name>`
    pooled: np.dtype | None = None  # state that is too large for series that do not use it
    paired: bool = False  # the bytes and the packets of a link share the pooled state, and others have none
    also_owns: tuple[str, ...] = ()  # shared state that its version covers, as paths from a table's name
    # `step` also gets the points that the baseline skips: zeros, a shut port, and counts of faults. For the last it
    # may set only its score and figures, since their light models keep no detector's state.
    every_point: bool = False

    # In the order of their calls. First as a point arrives:
    step: Callable[[Struct, Struct, Struct], None] | None = None  # state, model, plan
    step_pooled: Callable[[Struct, Struct, Struct, Struct], None] | None = None  # state, pooled, model, plan
    # Then as its group's interval closes:
    step_group: Callable[[Any, Structs, Struct], None] | None = None  # group, all models, plan
    step_residual: Callable[[Struct, Struct, Struct], None] | None = None  # state, model, plan
    # For each side, to add evidence of a change of level and then to strengthen its total:
    weigh_level: Callable[[Struct, Struct, Struct, Struct], None] | None = None  # state, model, plan, evidence
    reinforce: Callable[[Struct, Struct, Struct, Struct], None] | None = None  # state, model, plan, evidence
    # Last, to offer evidence that competes with that total:
    weigh_alone: Callable[[Struct, Struct, Struct], None] | None = None  # state, model, plan
    # When the recent past is no evidence: an episode has recovered, or the normal level has moved or is only a guess:
    restart: Callable[[Struct], None] | None = None  # state

    @property
    def state(self) -> np.dtype:
        return np.dtype([*((name, "<f4") for name in ("score", "excess", *self.figures)), *self.fields], align=True)
