"""The decomposition as it runs online, at a series' own step: `log rate = trend + weekday + intraday + AR + noise`.

Trend and AR part are one small Kalman filter, stepped at every point. The intraday and weekday parts are straight lines
between hourly knots, with one set for working days and one for days off. Each knot is a scalar filter that is updated
when its two hours have passed. The AR part is forgotten long before a knot comes round again, so little is lost by
leaving out the covariances between knots, and a step costs O(1) instead of O(states²).
"""

import math

import numpy as np

from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.constants import (
    DAY_SECONDS,
    DAYS_PER_WEEK,
    HOUR_SECONDS,
    HOURS_PER_DAY,
    WEEK_SECONDS,
    Derived,
    Guard,
    Tuned,
)
from linkdrift_core.jit import lean_kernel

_THURSDAY: Derived[int] = 3  # days from a Monday; 1 January 1970 was one
_SATURDAY: Derived[int] = 5
_SUNDAY: Derived[int] = 6

AR_MEMORY: Tuned[int] = 2 * HOUR_SECONDS  # the defaults of the two settings
TREND_DRIFT: Tuned[float] = 0.4
NOISE: Tuned[float] = 0.2  # a variance; all are in units of the AR part's
_FLOOR: Tuned[float] = 0.02  # of the typical rate, added before the logarithm so that zeros stay finite
_CLIP: Tuned[float] = 4.0  # innovations count up to this many times their usual size
_KNOT_CLIP: Tuned[float] = 2.5  # and deviations this many times theirs, so that an incident has no echo the next day
_CLIP_SLACK: Guard[float] = 0.01  # so that a perfectly steady series can still move
_UNKNOWN_CLIP: Tuned[float] = 2.0  # a factor of e², for an hour that has not been seen before
_KNOT_KEPT: Tuned[tuple[float, float]] = (0.9, 0.85)  # per visit: about two weeks of working days, and three weekends
_KNOWN: Tuned[float] = 0.5  # visits
_WEEKDAY_GAIN: Tuned[float] = 0.22
_WEEKDAY_KEPT: Tuned[float] = 0.95
_PRIOR_SIZE: Tuned[float] = 0.1
_PRIOR_POINTS: Tuned[int] = 2

# A day comes to be taken for a day off as its likeness to one goes from the first of these to the second.
_DAY_OFF_FROM: Tuned[float] = 0.4
_DAY_OFF_TO: Tuned[float] = 0.8
_DAY_OFF_DOUBT: Tuned[float] = 20.0  # hours of usual deviations that weigh against it
_LEAST_NORM: Guard[float] = 1e-6

_UNBROKEN_HOURS: Derived[int] = 2  # the most that the clock moves on in an hour, when summer time begins
_ONE_STEP: Guard[float] = 1.5  # a shorter wait, in steps, is jitter and not a gap
_MOST_SLOW_POINTS: Guard[int] = 4000
_LARGEST_LOG: Guard[float] = 80.0  # its exponential fits single precision

BASELINE_PLAN = np.dtype(
    [
        ("step", "<f8"),
        ("ar_kept", "<f8"),  # per step
        ("trend_noise", "<f8"),  # variance per step
        ("slow_gain", "<f8"),  # for what is learned over a week or so
        ("weekly", "?"),
    ],
    align=True,
)

_KNOT = np.dtype(
    [
        ("daily", "<f4"),
        ("weekly", "<f4"),
        ("visits", "<f4"),
        ("total", "<f4"),
        ("weight", "<f4"),
        ("day_off_dip", "<f4"),
        ("index", "<i4"),
    ]
)
BASELINE = np.dtype(
    [
        ("seen", "<i8"),
        ("time", "<f8"),  # local seconds
        ("typical", "<f8"),  # the slow mean of the logged rate
        ("floor", "<f8"),
        ("trend", "<f8"),
        ("ar", "<f8"),
        ("trend_variance", "<f8"),
        ("covariance", "<f8"),
        ("ar_variance", "<f8"),
        ("usual_innovation", "<f4"),  # mean absolute sizes
        ("usual_deviation", "<f4"),
        ("along", "<f4"),  # how far the newest point lies from the knot behind to the knot ahead
        ("daily", "<f4"),  # the two seasonal parts there
        ("weekly", "<f4"),
        ("visits", "<f4"),  # how many days have taught this hour; under 1 it is a guess
        ("day_off_dip", "<f4"),  # how much lower a day off would be there; 0 on a day off
        ("day_off_share", "<f4"),  # how far today is taken for a day off that the calendar does not list, from 0 to 1
        ("day_off_fit", "<f4"),  # today's sums for the regression of the deviation on `day_off_dip`
        ("day_off_norm", "<f4"),
        ("daily_mean", "<f4"),
        ("behind", _KNOT),
        ("ahead", _KNOT),
        ("intraday", "<f4", (2, HOURS_PER_DAY)),  # by kind of day and hour
        ("intraday_visits", "<f4", (2, HOURS_PER_DAY)),
        ("weekday", "<f4", DAYS_PER_WEEK * HOURS_PER_DAY),
    ],
    align=True,
)


def plan_baseline(
    step: float, ar_memory: float, trend_drift: float, weekly: bool
) -> tuple[float, float, float, float, bool]:
    """A `BASELINE_PLAN`. `trend_drift` is the trend's daily move, in standard deviations of the AR part."""
    # At steps of seconds a week is too many points for single precision, and far more than is needed.
    return (
        step,
        math.exp(-step / ar_memory),
        trend_drift**2 * step / DAY_SECONDS,
        max(step / (WEEK_SECONDS), 1 / _MOST_SLOW_POINTS),
        weekly,
    )


@lean_kernel
def begin(state: Struct, rate: float, time: float) -> None:
    """Start at a series' first rate above zero."""
    state.typical = state.trend = math.log(rate * (1 + _FLOOR))
    state.floor, state.time = _FLOOR * rate, time - 2 * DAY_SECONDS
    state.ar_variance, state.usual_innovation, state.usual_deviation = 1.0, _PRIOR_SIZE, _PRIOR_SIZE


@lean_kernel
def predict(state: Struct, plan: Struct, time: float, holiday: bool) -> None:
    """Move on to a point's local time. A gap of any length costs the same."""
    elapsed = time - state.time
    hour, last_hour = math.floor(time / HOUR_SECONDS), math.floor(state.time / HOUR_SECONDS)
    if hour != last_hour or elapsed <= 0:
        _turn_hour(state, plan, hour, holiday, abs(hour - last_hour) <= _UNBROKEN_HOURS)
    along = time / HOUR_SECONDS - hour
    behind, ahead = state.behind, state.ahead
    state.time, state.along, state.visits = time, along, min(behind.visits, ahead.visits)
    state.daily = behind.daily + along * (ahead.daily - behind.daily)
    state.weekly = behind.weekly + along * (ahead.weekly - behind.weekly)
    state.day_off_dip = behind.day_off_dip + along * (ahead.day_off_dip - behind.day_off_dip)
    state.weekly += state.day_off_share * state.day_off_dip

    steps = max(elapsed / plan.step, 1.0)
    kept = plan.ar_kept if steps < _ONE_STEP else plan.ar_kept**steps
    if is_known(state):
        state.ar *= kept
        state.trend_variance = min(state.trend_variance + plan.trend_noise * steps, 1.0)
    state.covariance *= kept
    state.ar_variance = kept * kept * state.ar_variance + 1 - kept * kept


@lean_kernel
def is_known(state: Struct) -> bool:
    """Whether this hour has been seen on a day of this kind. Until then the AR part has to follow the daily swing."""
    return state.visits >= _KNOWN


@lean_kernel
def is_seam(state: Struct) -> bool:
    """Whether this hour joins a guessed knot to a known one. The line between them can be far steeper than traffic."""
    return (state.behind.visits >= _KNOWN) != (state.ahead.visits >= _KNOWN)


@lean_kernel
def usual(state: Struct) -> float:
    """The logged rate that is usual at this time: all but the AR part."""
    return state.trend + state.daily + state.weekly


@lean_kernel
def logged(state: Struct, rate: float) -> float:
    """`ln(rate + floor)`."""
    return math.log(rate + state.floor)


@lean_kernel
def unlogged(state: Struct, value: float) -> float:
    return max(math.exp(min(value, _LARGEST_LOG)) - state.floor, 0.0)


@lean_kernel
def update(state: Struct, plan: Struct, value: float) -> None:
    """Learn a logged rate. Outliers are clipped, not left out, so that the filter always finds its way back."""
    state.seen += 1
    known, gain = is_known(state), max(1 / (state.seen + _PRIOR_POINTS), plan.slow_gain)
    deviation = value - usual(state)
    limit = _CLIP * state.usual_innovation + _CLIP_SLACK
    innovation = min(max(deviation - state.ar, -limit), limit)
    state.usual_innovation += gain * (abs(innovation) - state.usual_innovation)
    _correct(state, innovation, known)
    _notice_day_off(state, plan, deviation)

    limit = _KNOT_CLIP * state.usual_deviation + _CLIP_SLACK if known else _UNKNOWN_CLIP
    error = min(max(deviation, -limit), limit) if known else state.ar + min(max(deviation - state.ar, -limit), limit)
    if known or state.seen * plan.step < DAY_SECONDS:
        state.usual_deviation += gain * (min(abs(deviation), 2 * limit) - state.usual_deviation)
    _add_to_knot(state, state.behind, error, 1 - state.along)
    _add_to_knot(state, state.ahead, error, state.along)
    state.typical += max(1 / state.seen, plan.step / (WEEK_SECONDS)) * (value - state.typical)


@lean_kernel
def move_trend(state: Struct, factor: float) -> None:
    """Take a lasting change as the new normal."""
    state.trend += math.log(factor)
    state.typical += math.log(factor)
    state.floor *= factor
    if is_known(state):
        state.ar = 0.0


def change_zone(states: Structs, rows: Ints, shift: float) -> None:
    """These series' local clock is now `shift` seconds further on. What they have learned keeps its instant."""
    for name in ("intraday", "intraday_visits", "weekday"):
        states[name][rows] = np.roll(states[name][rows], round(shift / HOUR_SECONDS), axis=-1)
    states["behind"]["weight"][rows] = states["ahead"]["weight"][rows] = 0
    states["time"][rows] += (
        shift - (_UNBROKEN_HOURS + 1) * HOUR_SECONDS
    )  # far enough back for both knots to be read afresh


@lean_kernel
def _add_to_knot(state: Struct, knot: Struct, error: float, weight: float) -> None:
    if knot.visits < _KNOWN:  # it takes the level itself, since the line to its neighbour was only a guess
        error += state.daily + state.weekly - knot.daily - knot.weekly
    elif not is_known(state) or state.day_off_share:
        return
    knot.total += weight * error
    knot.weight += weight


@lean_kernel
def _notice_day_off(state: Struct, plan: Struct, deviation: float) -> None:
    """A working day that has had a day off's shape since midnight is a holiday. A fault starts at some other hour."""
    hours, deviation = plan.step / HOUR_SECONDS, deviation + state.day_off_share * state.day_off_dip
    state.day_off_fit += hours * state.day_off_dip * min(max(deviation, -_UNKNOWN_CLIP), _UNKNOWN_CLIP)
    state.day_off_norm += hours * state.day_off_dip * state.day_off_dip
    likeness = state.day_off_fit / (state.day_off_norm + _DAY_OFF_DOUBT * state.usual_deviation**2 + _LEAST_NORM)
    wanted = min(max((likeness - _DAY_OFF_FROM) / (_DAY_OFF_TO - _DAY_OFF_FROM), 0.0), 1.0)
    state.day_off_share += min(max(wanted - state.day_off_share, -hours), hours)


@lean_kernel
def _correct(state: Struct, innovation: float, trend_too: bool) -> None:
    """The Kalman update, where h adds trend and AR part: `x ← x + P h · innovation / (hᵀ P h + noise)`."""
    if not trend_too:
        state.trend_variance = state.covariance = 0.0
    with_trend, with_ar = state.trend_variance + state.covariance, state.ar_variance + state.covariance
    share = 1 / (with_trend + with_ar + NOISE)
    state.trend += with_trend * share * innovation
    state.ar += with_ar * share * innovation
    state.trend_variance -= with_trend * with_trend * share
    state.covariance -= with_trend * with_ar * share
    state.ar_variance -= with_ar * with_ar * share


@lean_kernel
def _turn_hour(state: Struct, plan: Struct, hour: int, holiday: bool, unbroken: bool) -> None:
    _update_knot(state, plan, state.behind)
    if hour // HOURS_PER_DAY != state.time // DAY_SECONDS:
        state.day_off_fit = state.day_off_norm = 0.0
    if unbroken:
        # The line goes on from where it was, even where a holiday begins or the clocks change.
        behind, ahead = state.behind, state.ahead
        behind.daily, behind.weekly, behind.visits = ahead.daily, ahead.weekly, ahead.visits
        behind.total, behind.weight, behind.index, behind.day_off_dip = (
            ahead.total,
            ahead.weight,
            ahead.index,
            ahead.day_off_dip,
        )
    else:
        _update_knot(state, plan, state.ahead)
        _load_knot(state, plan, state.behind, hour, holiday)
    _load_knot(state, plan, state.ahead, hour + 1, holiday and (hour + 1) % HOURS_PER_DAY != 0)
    total = 0.0
    for knot in range(HOURS_PER_DAY):
        total += state.intraday[0, knot]
    state.daily_mean = total / HOURS_PER_DAY
    if state.seen:
        state.floor = _FLOOR / (1 + _FLOOR) * math.exp(state.typical)


@lean_kernel
def _load_knot(state: Struct, plan: Struct, knot: Struct, hour: int, holiday: bool) -> None:
    day = 0 if not plan.weekly else _SUNDAY if holiday else (hour // HOURS_PER_DAY + _THURSDAY) % DAYS_PER_WEEK
    kind, hour = int(day >= _SATURDAY), hour % HOURS_PER_DAY
    knot.index, knot.total, knot.weight = day * HOURS_PER_DAY + hour, 0.0, 0.0
    knot.daily, knot.visits = state.intraday[0, hour], state.intraday_visits[kind, hour]
    knot.weekly = state.intraday[kind, hour] - knot.daily + (state.weekday[knot.index] if plan.weekly else 0.0)
    compared = not kind and min(knot.visits, state.intraday_visits[1, hour]) >= _KNOWN
    knot.day_off_dip = min(state.intraday[1, hour] - knot.daily, 0.0) if compared else 0.0


@lean_kernel
def _update_knot(state: Struct, plan: Struct, knot: Struct) -> None:
    """`shape ← shape + mean error / visits`, with visits that fade. The weekday part takes some of the rest."""
    if knot.weight <= 0:
        return
    kind, hour = int(knot.index >= _SATURDAY * HOURS_PER_DAY), knot.index % HOURS_PER_DAY
    residual, evidence = knot.total / knot.weight, min(knot.weight * plan.step / HOUR_SECONDS, 1.0)
    visits = state.intraday_visits[kind, hour] * (1 - evidence * (1 - _KNOT_KEPT[kind])) + evidence
    gain = evidence / visits
    state.intraday_visits[kind, hour] = visits
    state.intraday[kind, hour] += gain * residual
    if not state.intraday_visits[1 - kind, hour]:  # the other kind of day starts from this one's shape
        state.intraday[1 - kind, hour] = state.intraday[kind, hour]
    if plan.weekly:
        kept = _WEEKDAY_KEPT * state.weekday[knot.index]
        state.weekday[knot.index] = kept + _WEEKDAY_GAIN * evidence * (1 - gain) * residual
