"""Admitting points, and handing each to the rules of its kind."""

import numpy as np

from linkdrift.engine.grid.cadence import observe_gap, update_step
from linkdrift.engine.grid.counters import JUMP_PEAKS, take_count, take_first_count
from linkdrift.engine.grid.intervals import MAX_PER_POINT
from linkdrift.engine.grid.samples import take_first_sample, take_sample
from linkdrift.engine.grid.state import (
    ACCEPTED,
    BEFORE_EPOCH,
    DUPLICATE,
    FUTURE,
    INTERVAL,
    LATE,
    MILLISECONDS,
    NEGATIVE,
    NOT_FINITE,
    TOO_LARGE,
    UNDERFLOW,
    Fault,
)
from linkdrift.model.batch import FALLBACK, Kind
from linkdrift.model.times import MINUTE, SECOND
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import lean_kernel

MAX_AHEAD = 10 * MINUTE
MILLISECOND_TIMES = 10**14  # the year 5138, or 1973 if milliseconds were taken for seconds
MAX_VALUE = 1e30  # leaves room for the models' single precision
UNDERFLOW_32 = 2.0**16  # a delta this little short of 2^32, far above the peak, is a small negative one
# The standby of an HA pair takes over after this many periods of silence, or this long while the period is unknown.
FAILOVER_PERIODS, FAILOVER_UNKNOWN = 2.5, 2 * MINUTE
# A fallback counter waits this much longer, as a sender's queues can run well ahead of one another.
FALLBACK_WAIT = 10 * MINUTE


def place(state: Structs, rows: Ints, points: Structs, now: int, faults: Ints) -> tuple[Ints, Structs]:
    """Step `state[rows]` through `points`, which are in time order. Gives each point's status, and the intervals."""
    status = np.empty(len(points), np.uint8)
    out = np.empty(len(points) + 2 * MAX_PER_POINT, INTERVAL)
    done = used = 0
    while True:
        done, used = _place(state, rows, points, now, faults, status, out, done, used)
        if done == len(points):
            return status, out[:used]
        out = np.concatenate((out, np.empty_like(out)))


@lean_kernel
def _place(
    state: Structs,
    rows: Ints,
    points: Structs,
    now: int,
    faults: Ints,
    status: Ints,
    out: Structs,
    done: int,
    used: int,
) -> tuple[int, int]:
    """Go on from point `done` until the points or the room in `out` run out."""
    while done < len(points) and used + MAX_PER_POINT <= len(out):
        series, point = state[rows[done]], points[done]
        status[done] = _admit(series, point, now, faults)
        if status[done] == ACCEPTED:
            before = used
            used = _take(series, point, faults, out, used)
            for i in range(before, used):
                out[i].row = rows[done]
        elif series.readings == 0:
            series.first_rate = np.nan
        done += 1
    return done, used


@lean_kernel
def _admit(series: Struct, point: Struct, now: int, faults: Ints) -> int:
    if point.time > now + MAX_AHEAD or point.time < 0:
        faults[Fault.WRONG_CLOCK.value] += 1
        return BEFORE_EPOCH if point.time < 0 else MILLISECONDS if point.time >= MILLISECOND_TIMES else FUTURE
    if point.kind != Kind.COUNTER:
        verdict = _check_value(series, point)
        if verdict != ACCEPTED:
            faults[Fault.UNDERFLOW.value if verdict == UNDERFLOW else Fault.BAD_VALUE.value] += 1
            return verdict
    if series.readings == 0:
        return ACCEPTED
    gap = point.time - series.last_time
    if point.replica != series.replica:
        longest_wait = FAILOVER_PERIODS * series.cadence if series.cadence else FAILOVER_UNKNOWN
        if point.replica & FALLBACK > series.replica & FALLBACK:
            return ACCEPTED if gap > longest_wait + FALLBACK_WAIT else DUPLICATE
        if point.replica & FALLBACK < series.replica & FALLBACK:
            return ACCEPTED if gap >= 0 else LATE
        if point.replica & ~FALLBACK and series.replica & ~FALLBACK:  # a lone sender has no standby
            faults[Fault.STANDBY_REPLICA.value if gap <= longest_wait else Fault.FAILOVER.value] += 1
            return DUPLICATE if gap <= longest_wait else ACCEPTED
    if gap > 0:
        return ACCEPTED
    faults[Fault.DUPLICATE.value if gap == 0 else Fault.LATE.value] += 1
    return DUPLICATE if gap == 0 else LATE


@lean_kernel
def _check_value(series: Struct, point: Struct) -> int:
    value = point.value
    if not np.isfinite(value):
        return NOT_FINITE
    if value < 0:
        return NEGATIVE
    if value > MAX_VALUE:
        return TOO_LARGE
    if point.kind == Kind.DELTA and value >= 2.0**63:
        return UNDERFLOW
    if series.peak > 0 and series.cadence:
        seconds = series.cadence / SECOND
        amount = value if point.kind == Kind.DELTA else value * seconds
        if amount > JUMP_PEAKS * series.peak * seconds and (amount >= 2.0**63 or 0 < 2.0**32 - amount <= UNDERFLOW_32):
            return UNDERFLOW
    return ACCEPTED


@lean_kernel
def _take(series: Struct, point: Struct, faults: Ints, out: Structs, used: int) -> int:
    is_counter = point.kind == Kind.COUNTER
    other_counter = (point.replica ^ series.replica) & FALLBACK != 0
    if other_counter and series.readings == 1:
        series.readings = 0
    first = series.readings == 0
    if first:
        series.first_rate = np.nan
    elif not other_counter:
        observe_gap(series, point.time - series.last_time, is_counter)
    update_step(series, faults)
    changed = point.kind != series.kind or point.bits != series.bits
    if changed:  # what was gathered and learned is in another unit
        series.kind, series.bits = point.kind, point.bits
        series.gathered, series.weight, series.usual, series.peak = 0.0, 0.0, 0.0, 0.0

    if is_counter and (first or changed or other_counter):
        take_first_count(series, point.time, point.count)
    elif is_counter:
        used = take_count(series, point.time, point.count, faults, out, used)
    elif first:
        used = take_first_sample(series, point.time, point.value, out, used)
    else:
        used = take_sample(series, point.time, point.value, faults, out, used)

    if series.started:
        series.first_rate = np.nan
    series.last_time, series.replica = point.time, point.replica
    series.readings += 1
    return used
