"""Whether a series has a weekly pattern at all.

The models' own D cannot say: it steps at midnight, so a weekend that is quiet only by day goes to their AR part.
"""

import numpy as np
from scipy import special

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import DAYS_PER_WEEK, HOURS_PER_DAY

LEAST_DAYS = 3 * DAYS_PER_WEEK  # with fewer, finding no difference means little
LEAST_HOURS = 20  # for a day to count
SIGNIFICANT = 0.05


def _weekdays_p(by_day: Floats, days: Ints) -> float:
    """The F test for the day of the week, given a level for each week."""
    weeks = np.eye(days[-1] // DAYS_PER_WEEK + 1)[days // DAYS_PER_WEEK]
    squares, freedom = [], []
    for design in (weeks, np.hstack([weeks, np.eye(DAYS_PER_WEEK)[days % DAYS_PER_WEEK]])):
        coefficients, _, rank, _ = np.linalg.lstsq(design, by_day)
        squares.append(float(np.sum((by_day - design @ coefficients) ** 2)))
        freedom.append(len(days) - int(rank))
    added = freedom[0] - freedom[1]
    if min(added, freedom[1], squares[1]) <= 0:
        return 0.0
    return float(special.fdtrc(added, freedom[1], max(squares[0] / squares[1] - 1, 0) * freedom[1] / added))


def weekdays_may_differ(values: Floats, hours: Ints) -> bool:
    """False only if three weeks or more show the same level and swing on every day of the week. NaN is a gap."""
    known = ~np.isnan(values)
    day = (hours // HOURS_PER_DAY - hours.min() // HOURS_PER_DAY)[known]
    days = np.flatnonzero(np.bincount(day) >= LEAST_HOURS)
    if len(days) < LEAST_DAYS:
        return True
    each = [values[known][day == which] for which in days]
    return any(_weekdays_p(np.array([*map(measure, each)]), days) < SIGNIFICANT for measure in (np.mean, np.std))
