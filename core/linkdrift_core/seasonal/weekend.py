"""Learns which days of the week are a series' weekend, from each weekday's mean logged rate.

A weekend is a set of days, as a bit for each from Monday on.
"""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import DAY_SECONDS, DAYS_PER_WEEK, Derived, Guard, Tuned
from linkdrift_core.jit import lean_kernel

_THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = (1 << day for day in range(3, DAYS_PER_WEEK))
_USUAL: Derived[int] = _SATURDAY | _SUNDAY
_IN_USE: Derived[tuple[int, ...]] = (_USUAL, _FRIDAY | _SATURDAY, _THURSDAY | _FRIDAY, _FRIDAY, _SATURDAY, _SUNDAY)

_BETTER: Tuned[float] = 6.0  # another weekend must leave this many times less of the days' differences unexplained
_MOST_WEEKS: Guard[float] = 3.0  # after which the weekend is settled, so that no later incident can pass for one
_WHOLE_DAY: Guard[float] = 0.9
_SAME: Guard[float] = 0.02  # days that differ by less are alike

WEEKEND = np.dtype(
    [
        ("levels", "<f4", DAYS_PER_WEEK),
        ("weeks", "<f4", DAYS_PER_WEEK),  # that each level rests on
        ("days", "u1"),  # 0 for the usual ones
    ],
    align=True,
)


@lean_kernel
def days_off(state: Struct, given: int) -> int:
    """The weekend that the calendar gives, or else the one that has been learned."""
    return given or state.days or _USUAL


@lean_kernel
def note_level(state: Struct, day: int, value: float, step: float) -> None:
    share = min(step / DAY_SECONDS, 1.0)
    state.weeks[day] = min(state.weeks[day] + share, _MOST_WEEKS)
    state.levels[day] += share / state.weeks[day] * (value - state.levels[day])


@lean_kernel
def review(state: Struct) -> bool:
    """Take the weekend that splits the week best, if it does so far better than the present one. Says if it did."""
    if not _WHOLE_DAY <= min(state.weeks) < _MOST_WEEKS:
        return False
    found, least = 0, _unexplained(state, days_off(state, 0)) / _BETTER
    for days in _IN_USE:
        if _unexplained(state, days) < least:
            found, least = days, _unexplained(state, days)
    state.days = found or state.days
    return found > 0


@lean_kernel
def _unexplained(state: Struct, days: int) -> float:
    """The sum of the squared differences of each day from the mean of its kind."""
    squares = DAYS_PER_WEEK * _SAME**2
    for kind in range(2):
        count, mean = 0, 0.0
        for day in range(DAYS_PER_WEEK):
            if (days >> day) & 1 == kind:
                count, off = count + 1, state.levels[day] - mean
                mean += off / count
                squares += off * (state.levels[day] - mean)
    return squares
