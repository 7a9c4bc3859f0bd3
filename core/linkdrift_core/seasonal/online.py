"""The decomposition as it runs online, at a series' own step: `log rate = trend + weekday + intraday + AR + noise`.

Trend and AR part are one small Kalman filter, stepped at every point. The intraday and weekday parts are straight lines
between hourly knots, with one set for working days and one for days off. Each knot is a scalar filter that is updated
when its two hours have passed. The AR part is forgotten long before a knot comes round again, so little is lost by
leaving out the covariances between knots, and a step costs O(1) instead of O(states²).
"""

import math

import numpy as np

from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import lean_kernel

HOUR, DAY = 3600.0, 86400.0
_THURSDAY, _SATURDAY, _SUNDAY = 3, 5, 6

# Variances are in units of the AR part's.
NOISE = 0.2
_FLOOR = 0.02  # of the typical rate, added before the logarithm so that zeros stay finite
_CLIP = 4.0  # innovations count up to this many times their usual size
_KNOT_CLIP = 2.5  # and deviations this many times theirs, so that an incident does not come back the next day
_UNKNOWN_CLIP = 2.0  # a factor of e², for an hour that has not been seen before
_KNOT_KEPT = (0.9, 0.85)  # per visit: about two weeks of working days, and three weekends
_REST_FROM, _REST_TO = 0.4, 0.8  # the likeness to a day off over which a day comes to be taken for one
_REST_DOUBT = 20.0  # hours of usual deviations that weigh against it
_KNOWN = 0.5  # visits
_WEEKDAY_GAIN, _WEEKDAY_KEPT = 0.22, 0.95
_PRIOR_SIZE, _PRIOR_POINTS = 0.1, 2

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
        ("sum", "<f4"),
        ("weight", "<f4"),
        ("rest", "<f4"),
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
        ("rest", "<f4"),  # how much lower a day off would be there; 0 on a day off
        ("resting", "<f4"),  # how far today is taken for a day off that the calendar does not list, from 0 to 1
        ("rest_fit", "<f4"),  # today's sums for the regression of the deviation on `rest`
        ("rest_norm", "<f4"),
        ("daily_mean", "<f4"),
        ("behind", _KNOT),
        ("ahead", _KNOT),
        ("shape", "<f4", (2, 24)),  # by kind of day and hour
        ("shape_visits", "<f4", (2, 24)),
        ("weekday", "<f4", 7 * 24),
    ],
    align=True,
)


def plan_baseline(
    step: float, ar_memory: float, trend_drift: float, weekly: bool
) -> tuple[float, float, float, float, bool]:
    """A `BASELINE_PLAN`. `trend_drift` is the trend's daily move, in standard deviations of the AR part."""
    # At steps of seconds a week is too many points for single precision, and far more than is needed.
    return step, math.exp(-step / ar_memory), trend_drift**2 * step / DAY, max(step / (7 * DAY), 1 / 4000), weekly


@lean_kernel
def begin(state: Struct, rate: float, time: float) -> None:
    """Start at a series' first rate above zero."""
    state.typical = state.trend = math.log(rate * (1 + _FLOOR))
    state.floor, state.time = _FLOOR * rate, time - 2 * DAY
    state.ar_variance, state.usual_innovation, state.usual_deviation = 1.0, _PRIOR_SIZE, _PRIOR_SIZE


@lean_kernel
def predict(state: Struct, plan: Struct, time: float, holiday: bool) -> None:
    """Move on to a point's local time. A gap of any length costs the same."""
    elapsed = time - state.time
    hour, last_hour = math.floor(time / HOUR), math.floor(state.time / HOUR)
    if hour != last_hour or elapsed <= 0:
        _turn_hour(state, plan, hour, holiday, abs(hour - last_hour) <= 2)
    along = time / HOUR - hour
    behind, ahead = state.behind, state.ahead
    state.time, state.along, state.visits = time, along, min(behind.visits, ahead.visits)
    state.daily = behind.daily + along * (ahead.daily - behind.daily)
    state.weekly = behind.weekly + along * (ahead.weekly - behind.weekly)
    state.rest = behind.rest + along * (ahead.rest - behind.rest)
    state.weekly += state.resting * state.rest

    steps = max(elapsed / plan.step, 1.0)
    kept = plan.ar_kept if steps < 1.5 else plan.ar_kept**steps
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
    return math.log(rate + state.floor)


@lean_kernel
def unlogged(state: Struct, value: float) -> float:
    return max(math.exp(min(value, 80.0)) - state.floor, 0.0)


@lean_kernel
def update(state: Struct, plan: Struct, value: float) -> None:
    """Learn a logged rate. Outliers are clipped, not left out, so that the filter always finds its way back."""
    state.seen += 1
    known, gain = is_known(state), max(1 / (state.seen + _PRIOR_POINTS), plan.slow_gain)
    deviation = value - usual(state)
    limit = _CLIP * state.usual_innovation + 0.01
    innovation = min(max(deviation - state.ar, -limit), limit)
    state.usual_innovation += gain * (abs(innovation) - state.usual_innovation)
    _correct(state, innovation, known)
    _notice_day_off(state, plan, deviation)

    limit = _KNOT_CLIP * state.usual_deviation + 0.01 if known else _UNKNOWN_CLIP
    lesson = min(max(deviation, -limit), limit) if known else state.ar + min(max(deviation - state.ar, -limit), limit)
    if known or state.seen * plan.step < DAY:
        state.usual_deviation += gain * (min(abs(deviation), 2 * limit) - state.usual_deviation)
    _show(state, state.behind, lesson, 1 - state.along)
    _show(state, state.ahead, lesson, state.along)
    state.typical += max(1 / state.seen, plan.step / (7 * DAY)) * (value - state.typical)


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
    for name in ("shape", "shape_visits", "weekday"):
        states[name][rows] = np.roll(states[name][rows], round(shift / HOUR), axis=-1)
    states["behind"]["weight"][rows] = states["ahead"]["weight"][rows] = 0
    states["time"][rows] += shift - 3 * HOUR  # far enough back for both knots to be read afresh


@lean_kernel
def _show(state: Struct, knot: Struct, lesson: float, weight: float) -> None:
    if knot.visits < _KNOWN:  # it takes the level itself, since the line to its neighbour was only a guess
        lesson += state.daily + state.weekly - knot.daily - knot.weekly
    elif not is_known(state) or state.resting:
        return
    knot.sum += weight * lesson
    knot.weight += weight


@lean_kernel
def _notice_day_off(state: Struct, plan: Struct, deviation: float) -> None:
    """A working day that has had a day off's shape since midnight is a holiday. A fault starts at some other hour."""
    hours, deviation = plan.step / HOUR, deviation + state.resting * state.rest
    state.rest_fit += hours * state.rest * min(max(deviation, -_UNKNOWN_CLIP), _UNKNOWN_CLIP)
    state.rest_norm += hours * state.rest * state.rest
    likeness = state.rest_fit / (state.rest_norm + _REST_DOUBT * state.usual_deviation**2 + 1e-6)
    wanted = min(max((likeness - _REST_FROM) / (_REST_TO - _REST_FROM), 0.0), 1.0)
    state.resting += min(max(wanted - state.resting, -hours), hours)


@lean_kernel
def _correct(state: Struct, innovation: float, trend_too: bool) -> None:
    """The Kalman update for an observation of trend plus AR part."""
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
    _teach(state, plan, state.behind)
    if hour // 24 != state.time // DAY:
        state.rest_fit = state.rest_norm = 0.0
    if unbroken:
        # The line goes on from where it was, even where a holiday begins or the clocks change.
        behind, ahead = state.behind, state.ahead
        behind.daily, behind.weekly, behind.visits = ahead.daily, ahead.weekly, ahead.visits
        behind.sum, behind.weight, behind.index, behind.rest = ahead.sum, ahead.weight, ahead.index, ahead.rest
    else:
        _teach(state, plan, state.ahead)
        _load(state, plan, state.behind, hour, holiday)
    _load(state, plan, state.ahead, hour + 1, holiday and (hour + 1) % 24 != 0)
    total = 0.0
    for knot in range(24):
        total += state.shape[0, knot]
    state.daily_mean = total / 24
    if state.seen:
        state.floor = _FLOOR / (1 + _FLOOR) * math.exp(state.typical)


@lean_kernel
def _load(state: Struct, plan: Struct, knot: Struct, hour: int, holiday: bool) -> None:
    day = 0 if not plan.weekly else _SUNDAY if holiday else (hour // 24 + _THURSDAY) % 7
    kind, hour = int(day >= _SATURDAY), hour % 24
    knot.index, knot.sum, knot.weight = day * 24 + hour, 0.0, 0.0
    knot.daily, knot.visits = state.shape[0, hour], state.shape_visits[kind, hour]
    knot.weekly = state.shape[kind, hour] - knot.daily + (state.weekday[knot.index] if plan.weekly else 0.0)
    compared = not kind and min(knot.visits, state.shape_visits[1, hour]) >= _KNOWN
    knot.rest = min(state.shape[1, hour] - knot.daily, 0.0) if compared else 0.0


@lean_kernel
def _teach(state: Struct, plan: Struct, knot: Struct) -> None:
    if knot.weight <= 0:
        return
    kind, hour = int(knot.index >= _SATURDAY * 24), knot.index % 24
    residual, evidence = knot.sum / knot.weight, min(knot.weight * plan.step / HOUR, 1.0)
    visits = state.shape_visits[kind, hour] * (1 - evidence * (1 - _KNOT_KEPT[kind])) + evidence
    gain = evidence / visits
    state.shape_visits[kind, hour] = visits
    state.shape[kind, hour] += gain * residual
    if not state.shape_visits[1 - kind, hour]:  # the other kind of day starts from this one's shape
        state.shape[1 - kind, hour] = state.shape[kind, hour]
    if plan.weekly:
        kept = _WEEKDAY_KEPT * state.weekday[knot.index]
        state.weekday[knot.index] = kept + _WEEKDAY_GAIN * evidence * (1 - gain) * residual
