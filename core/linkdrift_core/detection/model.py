"""All that is learned about one series. All zeros is a new one."""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import WEEK_SECONDS, Derived
from linkdrift_core.detection.detectors import DETECTORS
from linkdrift_core.detection.drifting import DAYS
from linkdrift_core.detection.episodes import EPISODE
from linkdrift_core.detection.idleness import IDLENESS, SETTLED_PEAK
from linkdrift_core.detection.point import NEWEST_POINT
from linkdrift_core.detection.routine import ROUTINE
from linkdrift_core.detection.tracker import TRACKER
from linkdrift_core.seasonal.online import BASELINE

_WARM: Derived[int] = WEEK_SECONDS  # by when both kinds of day have been seen

# All that a count of faults needs. It has no baseline, and so never changes the rest of a model.
_LIGHT_FIELDS = (("point", NEWEST_POINT), ("episode", EPISODE), ("saturation", EPISODE), ("idleness", IDLENESS))
LIGHT_MODEL = np.dtype(list(_LIGHT_FIELDS), align=True)

# The baseline and the routine come last: a point reads only the start of the one and the ends of the other.
MODEL = np.dtype(
    [
        *_LIGHT_FIELDS,
        ("former_trend", "<f8"),  # before the last lasting change
        ("former_until", "<i8"),  # and until when a return to it is no news
        # When the trend is moved to a new normal, the deviation steps though the traffic does not. So the group is
        # given the deviation plus `rebase`, which undoes the step and then fades. `rebase_residual` is the part of it
        # that the group did not explain, which is taken off the residual and fades alike.
        ("rebase", "<f4"),
        ("rebase_residual", "<f4"),
        ("explained", "<f4"),  # the other links' last prediction of the deviation
        ("band", "<f4", 2),  # by side, in sizes of an innovation
        ("own", TRACKER),  # of the deviation
        ("residual", TRACKER),  # of what the other links do not explain
        ("detectors", np.dtype([(name, detector.state) for name, detector in DETECTORS.items()], align=True)),
        ("days", DAYS),
        ("baseline", BASELINE),
        ("routine", ROUTINE),
    ],
    align=True,
)


def warm_up_share(model: Struct, step: float, faults: bool) -> float:
    """How far a series has come towards having all of its detectors."""
    seen = int(model["idleness"]["seen"])
    return min(1.0, seen / SETTLED_PEAK if faults or not model["idleness"]["busy"] else seen * step / _WARM)
