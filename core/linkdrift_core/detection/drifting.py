"""Gathers a series' hourly means, and gives each day's to the check of drift.

The baseline takes a change that is spread over days into its trend, so no detector sees one. For the same reason
there is nothing to recover from, and the alarm soon ends with the level as the new normal.
"""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import HOUR_MS, HOURS_PER_DAY, Tuned
from linkdrift_core.detection.kinds import Development
from linkdrift_core.detection.point import ABOVE, BELOW
from linkdrift_core.jit import lean_kernel
from linkdrift_core.wiring.drift import DRIFT, step_drift

_TOLD_HOURS: Tuned[int] = 2  # for which a drift's alarm is open

DAYS = np.dtype(
    [
        ("hour", "<i4"),  # of the newest point, since 1970 in UTC
        ("points", "<i4"),  # in that hour; 0 in a new series
        ("told_hour", "<i4"),  # in which the open alarm of a drift began; else 0
        ("told_mean", "<f4"),  # the mean rate of the day that showed it
        ("hours", "<f4", HOURS_PER_DAY),  # the mean rates of the newest point's day, NaN where unknown
        ("drift", DRIFT),
    ],
    align=True,
)


@lean_kernel
def step_days(days: Struct, point: Struct, plan: Struct) -> Development:
    """Take in the newest point. A drift is told once, as it begins, and however far it then goes."""
    hour, development = point.time // HOUR_MS, Development.NOTHING
    if days.told_hour and abs(hour - days.told_hour) >= _TOLD_HOURS:
        days.told_hour, development = 0, Development.ENDED
    if plan.faults or not point.learning:
        return development
    if not days.points or hour // HOURS_PER_DAY != days.hour // HOURS_PER_DAY:
        if days.points and _begins_drift(days, plan) and development == Development.NOTHING:
            days.told_hour, days.told_mean, development = hour, np.nanmean(days.hours), Development.RAISED
        for index in range(HOURS_PER_DAY):
            days.hours[index] = math.nan
    days.hour, days.points = hour, days.points + 1 if hour == days.hour else 1
    index = hour % HOURS_PER_DAY
    mean = days.hours[index] if days.points > 1 else 0.0
    days.hours[index] = mean + (point.rate - mean) / days.points
    return development


@lean_kernel
def _begins_drift(days: Struct, plan: Struct) -> bool:
    """To a side that is watched, with the day that is over."""
    drift, was_drifting = days.drift, days.drift.drifting
    step_drift(drift, days.hour // HOURS_PER_DAY, days.hours, 0.0)
    return drift.drifting and not was_drifting and plan.sides[BELOW if drift.change < 0 else ABOVE] > 0
