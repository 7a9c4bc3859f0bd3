"""The constants that the kernels read, worked out once from a step and a user's settings."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import MEMORY
from linkdrift_core.constants import HOUR_SECONDS, MINUTE_SECONDS, Derived, Guard, Tuned
from linkdrift_core.detection.catalog import DEFAULT_DETECTORS
from linkdrift_core.detection.detectors import DETECTORS
from linkdrift_core.detection.evidence import ONCE_A_WEEK
from linkdrift_core.seasonal.online import AR_MEMORY, BASELINE_PLAN, TREND_DRIFT, plan_baseline

_RARER_PER_POINT: Tuned[float] = 2.5  # on real traffic, each further point of score is about this much rarer
_USUAL_STEP: Derived[int] = 5 * MINUTE_SECONDS  # that of the traffic on which the constants were tuned
_INDEPENDENT: Tuned[float] = 0.6  # twice the points are not twice the chances of an alarm, but 2 to this power
_FULL: Tuned[float] = 0.9  # of the capacity

# At the usual step: the length of a tracker's block, and the spans of its three moving averages.
_BLOCK: Tuned[int] = 15 * MINUTE_SECONDS
_MEAN_SPANS: Tuned[tuple[float, ...]] = (15 * MINUTE_SECONDS, 1.5 * HOUR_SECONDS, 8 * HOUR_SECONDS)
_MOST_MEAN_GAIN: Guard[float] = 0.6  # of the first, so that they stay apart at coarse steps
_MOST_VOLATILITY_GAIN: Guard[float] = 0.25
_SHORT_HOLD: Tuned[int] = 3  # points; one less at twice the usual step

_FEWEST_TAIL_POINTS: Guard[int] = 1000
_MOST_TAIL_POINTS: Guard[int] = 20_000

# An episode ends after this long of normal points, within these bounds on their number.
_RECOVERY: Tuned[int] = 30 * MINUTE_SECONDS
_FEWEST_RECOVERY_POINTS: Tuned[int] = 2
_MOST_RECOVERY_POINTS: Tuned[int] = 6

_BY_DETECTOR = [
    (name, np.dtype([("used", "?"), *((constant, "<f8") for constant in detector.constants)], align=True))
    for name, detector in DETECTORS.items()
]
PLAN = np.dtype(
    [
        ("baseline", BASELINE_PLAN),
        ("step", "<f8"),  # seconds
        ("threshold", "<f8"),
        ("min_change", "<f8"),
        ("min_change_rate", "<f8"),
        ("saturation", "<f8"),
        ("accept_after", "<f8"),
        ("recent_gains", "<f8", len(_MEAN_SPANS)),
        ("volatility_gain", "<f8"),
        ("tail_gain", "<f8"),
        ("more_tests", "<f8"),  # the log of how many times more independent tests a week has than at the usual step
        ("coarseness", "<f8"),  # how much of the daily swing shows from point to point; 1 at the usual step
        ("short", "<i8"),  # points in a short hold
        ("block", "<i8"),  # points in a block
        ("stride", "<i8"),  # points in a usual step; what is slow learns only once in so many
        ("recovery", "<i8"),  # normal points that end an episode
        ("detectors", np.dtype(_BY_DETECTOR, align=True)),
        ("sides", "u1", 2),  # whether rises and drops are watched
        ("faults", "?"),
        ("brief_points", "?"),  # each lasts no longer than an ordinary burst
    ],
    align=True,
)


class Options(NamedTuple):
    """What a user can set. Times are in seconds."""

    budget: float = 1.0  # alarms per link-week
    rises: bool = True
    drops: bool = True
    min_change: float = 0.0
    min_change_rate: float = 0.0
    saturation: float = _FULL
    accept_after: float = math.inf
    detectors: Collection[str] = DEFAULT_DETECTORS
    ar_memory: float = AR_MEMORY
    trend_drift: float = TREND_DRIFT
    weekly: bool = True
    weekend: Collection[int] = ()  # its days, with Monday as 0; with none it is learned
    faults: bool = False  # the series counts errors or discards


def make_plan(step: float, options: Options) -> Struct:
    """The threshold is `once a week − log(budget) / log(rarer per point)`."""
    plan = np.zeros(1, PLAN)[0]
    plan["baseline"] = plan_baseline(step, options.ar_memory, options.trend_drift, options.weekly, options.weekend)
    plan["step"], plan["threshold"] = step, ONCE_A_WEEK - math.log(options.budget, _RARER_PER_POINT)
    for name in ("min_change", "min_change_rate", "saturation", "accept_after", "faults"):
        plan[name] = getattr(options, name)
    plan["sides"] = options.rises, options.drops

    # At finer steps the spans shrink in time and grow in points, half and half.
    pace = step if step >= _USUAL_STEP else math.sqrt(step * _USUAL_STEP)
    plan["recent_gains"] = [
        min(-math.expm1(-pace / span), _MOST_MEAN_GAIN / rank) for rank, span in enumerate(_MEAN_SPANS, 1)
    ]
    plan["volatility_gain"] = min(pace / HOUR_SECONDS, _MOST_VOLATILITY_GAIN)
    plan["tail_gain"] = min(max(step / MEMORY, 1 / _MOST_TAIL_POINTS), 1 / _FEWEST_TAIL_POINTS)
    plan["more_tests"] = _INDEPENDENT * max(math.log(_USUAL_STEP / step), 0.0)
    plan["coarseness"] = min(pace / _USUAL_STEP, 1.0)
    plan["brief_points"] = step < 2 * _USUAL_STEP
    plan["short"] = _SHORT_HOLD if plan["brief_points"] else _SHORT_HOLD - 1
    plan["block"] = max(1, round(_BLOCK / pace))
    plan["stride"] = max(1, round(_USUAL_STEP / step))
    plan["recovery"] = min(max(round(_RECOVERY / step), _FEWEST_RECOVERY_POINTS), _MOST_RECOVERY_POINTS)
    for name, detector in DETECTORS.items():
        constants = (constant(step) for constant in detector.constants.values())
        plan["detectors"][name] = name in options.detectors, *constants
    return plan
