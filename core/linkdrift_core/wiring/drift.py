"""Traffic that has moved far over days, a little further each day.

A day's level is the mean of its middle hours' logged rates, so a backup or an outage of some hours hardly moves it. The
last days are held against the same weekdays before them. They are a drift if they have come far, for this link, and if
a ramp fits them much better than any step.
"""

import math

import numpy as np

from linkdrift_core.arrays import Floats, Struct
from linkdrift_core.constants import DAYS_PER_WEEK, HOURS_PER_DAY, Derived, Guard, Tuned
from linkdrift_core.jit import lean_kernel

DAYS: Tuned[int] = 21  # that are kept
_SHORTEST: Tuned[int] = 4  # days of a drift
_LONGEST: Derived[int] = DAYS - DAYS_PER_WEEK
_LEAST_HOURS: Tuned[int] = 20
_TRIMMED: Tuned[int] = 5  # hours at each end
_LEAST_OCTETS: Tuned[float] = 125_000.0  # before or after
_IDLE_OCTETS: Guard[float] = 1000.0
_PER_UNIT: Guard[float] = 1000.0  # levels are kept as whole numbers, of which 0 is unknown
_MOST_PACKED: Guard[float] = 2.0**15 - 1

FAR: Tuned[float] = math.log(1.45)
_WOBBLES: Tuned[float] = 6.5
_YOUNG: Tuned[float] = 3.0  # days: a wobble that rests on so few is doubled
_LEAST_SEEN: Tuned[int] = 4
_WOBBLE_MEMORY: Tuned[int] = 42  # days
_WOBBLE_LAG: Tuned[int] = 5  # days, so that a drift does not raise the limit that it is about to pass
_MOST_MISFIT: Tuned[float] = 0.17  # of the move: the root mean square of what the ramp misses
_BETTER: Tuned[float] = 1.5  # the best step's squared misses, against the ramp's
_LEAST_GAIN: Tuned[float] = 0.1  # of the move: the root of what they must be more besides
_YESTERDAY: Tuned[float] = 0.5  # of the limit

_BACK: Tuned[float] = FAR / 2
_BACK_DAYS: Tuned[int] = 2
_STILL: Tuned[float] = 0.12  # a link that moves by less
_STILL_DAYS: Tuned[int] = 3  # in so many stands still
_MOST_SPAN: Guard[int] = 255

DRIFT = np.dtype(
    [
        ("day", "<i4"),  # the last that was taken
        ("wobble", "<f4"),  # the mean difference between a day and the same a week before
        ("change", "<f4"),  # logged, against `former`
        ("levels", "<i2", DAYS),  # by the day, modulo their count
        ("former", "<i2", DAYS_PER_WEEK),  # the levels before the present drift
        ("mean", "<i2"),  # logged: the plain mean of the day that showed the change
        ("seen", "u1"),
        ("span", "u1"),  # the days that the change took
        ("still", "u1"),  # days since it last grew
        ("back", "u1"),  # days in a row
        ("drifting", "?"),
        ("has_stayed", "?"),  # a drift has just become the new normal
    ],
    align=True,
)


@lean_kernel
def step_drift(state: Struct, day: int, hours: Floats) -> bool:
    """Take a day's number and its hourly octets a second, NaN where unknown. Returns whether a drift has grown."""
    first = min(day, state.day) + 1
    for skipped in range(first, first + min(abs(day - state.day), DAYS)):
        state.levels[skipped % DAYS] = 0
    level = level_of(hours)
    state.day, state.levels[day % DAYS], state.has_stayed = day, _packed(level), False
    if level != level:
        return False
    if not state.drifting:
        _learn(state)
    has_grown = _follow(state) if state.drifting else _judge(state)
    if has_grown:
        state.mean = _packed(math.log(np.nanmean(hours) + 1.0))
    return has_grown


def daily_means(state: Struct) -> tuple[float, float]:
    """Of a drift, in octets a second: the present one and the former."""
    level = int(state["mean"]) / _PER_UNIT
    return math.exp(level), math.exp(level - float(state["change"]))


def recent_change(state: Struct) -> float:
    """Logged: the last day against the same weekday a week before, or 0 if that is within the link's usual wobble."""
    last, before = (int(state["levels"][(int(state["day"]) - ago) % DAYS]) for ago in (0, DAYS_PER_WEEK))
    change = (last - before) / _PER_UNIT if last and before else 0.0
    return change if abs(change) > max(_STILL, 2 * float(state["wobble"])) else 0.0


@lean_kernel
def level_of(hours: Floats) -> float:
    """The trimmed mean of the logarithms, or NaN."""
    known = 0
    for rate in hours:
        known += rate == rate
    if known < _LEAST_HOURS:
        return math.nan
    total = 0.0
    for hour in range(HOURS_PER_DAY):
        rank = 0
        for other in range(HOURS_PER_DAY):
            rank += hours[other] < hours[hour] or (hours[other] == hours[hour] and other < hour)
        if _TRIMMED <= rank < known - _TRIMMED:
            total += math.log(max(hours[hour], _IDLE_OCTETS))
    return total / (known - 2 * _TRIMMED)


def adopt_days(state: Struct, learned: Struct) -> None:
    """Add what older history has taught. The state's own days stand."""
    day = max(int(state["day"]), int(learned["day"]))
    days = np.arange(day - DAYS + 1, day + 1)
    own, theirs = (np.where(days <= each["day"], each["levels"][days % DAYS], 0) for each in (state, learned))
    state["day"], state["levels"][days % DAYS] = day, np.where(own > 0, own, theirs)
    if learned["seen"] > state["seen"]:
        state["seen"], state["wobble"] = learned["seen"], learned["wobble"]


@lean_kernel
def _packed(level: float) -> int:
    return round(min(_PER_UNIT * level, _MOST_PACKED)) if level == level else 0


@lean_kernel
def _level(state: Struct, ago: int) -> float:
    kept = state.levels[(state.day - ago) % DAYS]
    return kept / _PER_UNIT if kept else math.nan


@lean_kernel
def _before(state: Struct, ago: int, span: int) -> float:
    """The mean level of a day's weekday before the last `span` days."""
    total, count = 0.0, 0
    for earlier in range(ago % DAYS_PER_WEEK, DAYS, DAYS_PER_WEEK):
        level = _level(state, earlier)
        if earlier >= span and level == level:
            total, count = total + level, count + 1
    return total / count if count else math.nan


@lean_kernel
def _change(state: Struct, ago: int, span: int) -> float:
    return _level(state, ago) - _before(state, ago, span)


@lean_kernel
def _learn(state: Struct) -> None:
    moved = abs(_level(state, _WOBBLE_LAG) - _level(state, _WOBBLE_LAG + DAYS_PER_WEEK))
    if moved == moved:
        state.seen = min(state.seen + 1, _WOBBLE_MEMORY)
        # One day's outage must not hide the next month's drifts.
        state.wobble += (min(moved, max(FAR, 2 * state.wobble)) - state.wobble) / state.seen


@lean_kernel
def _judge(state: Struct) -> bool:
    if state.seen < _LEAST_SEEN:
        return False
    limit = max(FAR, _WOBBLES * state.wobble * (1 + _YOUNG / state.seen))
    for span in range(_SHORTEST, _LONGEST + 1):
        change = _change(state, 0, span)
        is_far = abs(change) >= limit and _change(state, 1, span) * np.sign(change) >= _YESTERDAY * limit
        if is_far and _level(state, 0) - min(change, 0.0) >= math.log(_LEAST_OCTETS) and _is_gradual(state, span):
            for ago in range(DAYS_PER_WEEK):
                state.former[(state.day - ago) % DAYS_PER_WEEK] = _packed(_before(state, ago, span))
            state.drifting, state.change, state.span = True, change, span
            state.still = state.back = 0
            return True
    return False


@lean_kernel
def _is_gradual(state: Struct, span: int) -> bool:
    """Whether the last days lie near a straight line from where the link was, and much nearer than to any step."""
    known, products, weights, squares = 0, 0.0, 0.0, 0.0
    for ago in range(span):
        change, part = _change(state, ago, span), 1 - ago / span
        if change == change:
            known, squares = known + 1, squares + change**2
            products, weights = products + change * part, weights + part**2
    moved = products / weights
    misses = squares - moved * products
    if known < max(_SHORTEST, span - 2) or misses > known * (_MOST_MISFIT * moved) ** 2:
        return False
    # The day in which a step falls may lie anywhere between the two levels, so it is left out.
    after, total = 0, 0.0
    for ago in range(span):
        change = _change(state, ago, span)
        if change == change:
            if after and squares - change**2 - total**2 / after < _BETTER * misses + (_LEAST_GAIN * moved) ** 2:
                return False
            after, total = after + 1, total + change
    return True


@lean_kernel
def _follow(state: Struct) -> bool:
    side, change = np.sign(state.change), _from_former(state, 0)
    state.still = min(state.still + 1, DAYS)
    if change == change:
        state.back = state.back + 1 if side * change < _BACK else 0
    if side * change > abs(state.change) + _STILL and side * _from_former(state, 1) > abs(state.change):
        state.change = change
        if not (side * _recent_move(state, 0) < _STILL or side * _recent_move(state, 1) < _STILL):
            state.span, state.still = min(int(state.span) + int(state.still), _MOST_SPAN), 0
        return True
    if state.back >= _BACK_DAYS:
        state.drifting = False
        for ago in range(_BACK_DAYS, DAYS):  # or the way back would be a drift of its own
            state.levels[(state.day - ago) % DAYS] = state.former[(state.day - ago) % DAYS_PER_WEEK]
    elif state.still >= DAYS_PER_WEEK and not state.back and (_stands_still(state) or state.still >= 2 * DAYS_PER_WEEK):
        state.drifting, state.has_stayed = False, True
        for ago in range(DAYS_PER_WEEK, DAYS):
            state.levels[(state.day - ago) % DAYS] = 0
    return False


@lean_kernel
def _from_former(state: Struct, ago: int) -> float:
    former = state.former[(state.day - ago) % DAYS_PER_WEEK]
    return _level(state, ago) - former / _PER_UNIT if former else math.nan


@lean_kernel
def _recent_move(state: Struct, ago: int) -> float:
    return _from_former(state, ago) - _from_former(state, ago + _STILL_DAYS)


@lean_kernel
def _stands_still(state: Struct) -> bool:
    return abs(_level(state, 0) - _level(state, DAYS_PER_WEEK)) < max(_STILL, state.wobble)
