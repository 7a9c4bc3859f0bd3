"""The constants that the kernels read, worked out once from a step and a user's settings."""

import math
from collections.abc import Collection

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.seasonal.online import BASELINE_PLAN, DAY, HOUR, plan_baseline

DETECTORS = ("seasonal", "kriging", "ewma", "changefinder", "record", "flow", "particle")
SEASONAL, KRIGING, EWMA, CHANGEFINDER, RECORD, FLOW, PARTICLE = range(len(DETECTORS))

# The score that an ordinary link passes about once a week. On real traffic each further point is about 2.5 times rarer.
ONCE_A_WEEK = 3.0
_RARER_PER_POINT = 2.5

_USUAL_STEP = 300.0
_INDEPENDENT = 0.6  # twice the points are not twice the chances of an alarm, but 2 to this power
_BLOCK = 900.0  # a lasting change is one that holds through four blocks of this many seconds, at the usual step
_RECENT = (900.0, 1.5 * HOUR, 8 * HOUR)  # the spans over which a series' recent past is averaged, at the usual step


PLAN = np.dtype(
    [
        ("baseline", BASELINE_PLAN),
        ("step", "<f8"),
        ("threshold", "<f8"),
        ("min_change", "<f8"),
        ("min_change_rate", "<f8"),
        ("saturation", "<f8"),
        ("accept_after", "<f8"),
        ("recent_gains", "<f8", len(_RECENT)),
        ("volatility_gain", "<f8"),
        ("chart_gain", "<f8"),
        ("tail_gain", "<f8"),
        ("more_looks", "<f8"),  # the log of how many times more chances a week has than at the usual step
        ("coarseness", "<f8"),  # how much of the daily swing shows from point to point; 1 at the usual step
        ("short", "<i8"),  # points in a short hold
        ("block", "<i8"),  # points in a block
        ("stride", "<i8"),  # points between two lessons for what is slow
        ("calm", "<i8"),  # ordinary points that end an episode
        ("uses", "u1", len(DETECTORS)),
        ("sides", "u1", 2),  # whether rises and drops are watched
        ("faults", "?"),  # errors or discards
    ],
    align=True,
)


def make_plan(
    step: float,
    *,
    budget: float = 1.0,
    drops: bool = True,
    rises: bool = True,
    min_change: float = 0.0,
    min_change_rate: float = 0.0,
    saturation: float = 0.9,
    accept_after: float = math.inf,
    detectors: Collection[str] = DETECTORS,
    ar_memory: float = 2 * HOUR,
    trend_drift: float = 0.4,
    weekly: bool = True,
    faults: bool = False,
) -> Struct:
    """Times are in seconds, and `budget` in alarms per link-week."""
    plan = np.zeros(1, PLAN)[0]
    plan["baseline"] = plan_baseline(step, ar_memory, trend_drift, weekly)
    plan["step"], plan["threshold"] = step, ONCE_A_WEEK - math.log(budget, _RARER_PER_POINT)
    plan["min_change"], plan["min_change_rate"] = min_change, min_change_rate
    plan["saturation"], plan["accept_after"] = saturation, accept_after
    # At finer steps the spans shrink in time and grow in points, half and half.
    pace = step if step >= _USUAL_STEP else math.sqrt(step * _USUAL_STEP)
    plan["recent_gains"] = [min(-math.expm1(-pace / span), 0.6 / (1 + rank)) for rank, span in enumerate(_RECENT)]
    plan["volatility_gain"] = min(pace / HOUR, 0.25)
    plan["chart_gain"] = min(-math.expm1(-step / HOUR), 0.4)
    plan["tail_gain"] = min(max(step / (14 * DAY), 1 / 20_000), 1 / 1000)
    plan["more_looks"] = _INDEPENDENT * max(math.log(_USUAL_STEP / step), 0.0)
    plan["coarseness"] = min(pace / _USUAL_STEP, 1.0)
    plan["short"] = 3 if step < 2 * _USUAL_STEP else 2
    plan["block"] = max(1, round(_BLOCK / pace))
    plan["stride"] = max(1, round(_USUAL_STEP / step))
    plan["calm"] = min(max(round(0.5 * HOUR / step), 2), 6)
    plan["uses"] = [name in detectors for name in DETECTORS]
    plan["sides"], plan["faults"] = (rises, drops), faults
    return plan
