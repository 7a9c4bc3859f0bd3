"""Cumulative counters: which readings are valid, and the rates between them.

A reading that falls, or jumps implausibly, is held in `doubt` until the next one tells a bad reading from a reset.
A reading that repeats is held for as long as the device might merely be slow to refresh.
"""

import numpy as np

from linkdrift.engine.grid.cadence import MISSED_POLL, SLOWER_POLLER
from linkdrift.engine.grid.intervals import fold_change, spread, track_rate
from linkdrift.engine.grid.state import Fault
from linkdrift.model.times import MINUTE, SECOND
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import lean_kernel

TOP_32, TOP_53, TOP_64 = np.uint64(2**32 - 1), np.uint64(2**53 - 1), np.uint64(2**64 - 1)

SHORT_GAP = 6.5  # periods across which the mean rate still says something about each
JITTER = 0.1  # of a period
MAX_TALLY = 255  # `rises` and `streak` are single bytes
SAME_PAUSE = 1.5  # periods by which two pauses may differ and still show one refresh interval

WRAP_PEAKS = 2.0  # a wrap may imply this many times the recent peak
WRAP_SURE = 2.0**20  # a reset lands this near the top of the range too rarely to matter
WRAP_UNSEEN = 0.25  # the share of its range that a wrap may cover on a series with no past

MIN_CAPACITY = 1e6 / 8  # a speed under 1 Mb/s is more often a placeholder than a fact
OVER_CAPACITY = 2.0  # stale readings can make a full link seem this much fuller

JUMP_PEAKS, JUMP_FLOOR = 1e3, 1e3  # a rate of so many times the peak, and so many a second, waits for the next poll
JUMP_SUSTAINED = 0.01  # it is accepted if that poll brings this share of it
BURST_RATE = 1.25e9  # or if it stays under 10 Gb/s, which a quiet port can really do for one poll
MAX_RATE = 1e12  # 8 Tb/s: no first rate is taken on trust beyond this
MAX_DOUBTS = 3  # polls for which an agent may answer zero while it restarts

PAUSE_POLLS = 2.5  # a busy counter may repeat twice before it counts as stopped
MAX_REFRESH = 2 * MINUTE  # no device caches its counters for longer
NEW_COUNTER_RISES, NEW_COUNTER_PAUSE = 3, 15 * SECOND  # allow this pause until a counter has risen so often
STEADY_RISES = 8  # rises in a row that make the usual rate a fair yardstick
CATCH_UP_FIT = 1.25  # a rise that makes up for a pause gives the usual rate, within this factor


@lean_kernel
def take_first_count(series: Struct, time: int, count: np.uint64) -> None:
    """Make a reading the one from which the next rise is measured."""
    series.count = count
    series.count_time = series.spread_time = series.change_time = time
    series.doubts = 0


@lean_kernel
def take_count(series: Struct, time: int, count: np.uint64, faults: Ints, out: Structs, used: int) -> int:
    """Take a later reading: rate = (count - last valid count) / elapsed time, unless it repeats or is in doubt."""
    if count > TOP_53:
        faults[Fault.BEYOND_FLOAT.value] += 1
    gap, period = time - series.last_time, series.cadence
    if (
        gap > SHORT_GAP * max(period, series.step) and series.run < SLOWER_POLLER
    ):  # a run of such gaps is a slower poller
        faults[Fault.LONG_GAP.value] += 1
        return _restart(series, time, count, out, used)
    if abs(gap - period) > JITTER * period:
        faults[Fault.SHORT_GAP.value if gap > MISSED_POLL * period else Fault.JITTER.value] += 1

    if series.doubts:
        if count == 0 and series.doubt == 0 and series.doubts < MAX_DOUBTS:
            series.doubts += 1
            series.doubt_time = time
            return used
        used = _resolve_doubt(series, time, count, faults, out, used)
    if count == series.count:
        return _take_repeat(series, time, out, used)

    rise = _rise(series, series.count, count, time - series.change_time)
    # Zero is what a failing agent answers, so it is never taken for a wrap at once.
    if rise < 0 or count == 0 or _is_jump(series, rise * SECOND / (time - series.change_time)):
        series.doubt, series.doubt_time, series.doubts = count, time, 1
        return used
    return _take_rise(series, time, count, rise, faults, out, used)


@lean_kernel
def _counter_max(count: np.uint64) -> np.uint64:
    """The top of the narrowest counter that can hold a reading: 32 bits, a float's 53, or 64."""
    return TOP_32 if count <= TOP_32 else TOP_53 if count <= TOP_53 else TOP_64


@lean_kernel
def _max_rate(series: Struct) -> float:
    """The most that the link can carry, in the counter's unit; infinite if its stated speed is not credible."""
    capacity = series.capacity * 8 if series.bits else series.capacity
    if series.capacity < MIN_CAPACITY or series.peak > OVER_CAPACITY * capacity:
        return np.inf
    return OVER_CAPACITY * capacity


@lean_kernel
def _rise(series: Struct, before: np.uint64, after: np.uint64, elapsed: int) -> float:
    """How far a counter went, through a wrap if one fits; otherwise -1."""
    if after >= before:
        return float(after - before)
    top = _counter_max(before)
    rise = float(top - before + after) + 1
    rate = rise * SECOND / elapsed
    if rise <= WRAP_SURE:
        return rise
    if float(before - after) <= WRAP_SURE or rate > _max_rate(series):
        return -1.0
    if series.peak > 0:
        return rise if rate <= WRAP_PEAKS * series.peak else -1.0
    return rise if rise <= WRAP_UNSEEN * float(top) and rate <= MAX_RATE and not series.started else -1.0


@lean_kernel
def _is_jump(series: Struct, rate: float) -> bool:
    """Whether a rate is too far above the recent peak, or the link's speed, to accept from one reading."""
    if series.peak == 0 and not series.started:
        return rate > (BURST_RATE if series.count == 0 else MAX_RATE)
    return rate > max(JUMP_PEAKS * series.peak, JUMP_FLOOR) or rate > _max_rate(series)


@lean_kernel
def _resolve_doubt(series: Struct, time: int, count: np.uint64, faults: Ints, out: Structs, used: int) -> int:
    """Use the next reading to tell whether the doubtful one was a bad reading, a real burst, a jump or a reset."""
    doubt, since = series.doubt, series.doubt_time
    series.doubts = 0
    # The rates to the new reading: from the doubtful one, and from the last valid one. Negative if it fell.
    onward = _rise(series, doubt, count, time - since) * SECOND / (time - since)
    across = _rise(series, series.count, count, time - series.count_time) * SECOND / (time - series.count_time)

    if doubt > series.count:
        rise = float(doubt - series.count)
        jump = rise * SECOND / (since - series.count_time)
        if across >= 0 and count < doubt:
            faults[Fault.BAD_READING.value] += 1
            return used
        is_former_count = series.former > 0 and doubt >= series.former and float(doubt - series.former) < rise / 2
        burst = jump <= (BURST_RATE if _max_rate(series) == np.inf else _max_rate(series)) and not is_former_count
        series.former = 0
        if onward >= JUMP_SUSTAINED * jump or (burst and onward >= 0):
            return _take_rise(series, since, doubt, rise, faults, out, used)
        faults[Fault.JUMP.value] += 1
        return _restart(series, since, doubt, out, used)

    stepped_back = doubt > series.count - doubt
    if count >= series.count:
        # A young counter can pass its old reading within a poll of being cleared.
        cleared = not stepped_back and across > 0 and series.usual > 0
        if not (cleared and fold_change(onward, series.usual) < fold_change(across, series.usual)):
            faults[Fault.STEP_BACK.value if stepped_back else Fault.BAD_READING.value] += 1
            return used
    elif doubt == 0 and across >= 0:  # a wrap after all
        return used
    faults[Fault.STEP_BACK.value if stepped_back else Fault.RESET.value] += 1
    series.former = series.count
    return _restart(series, since, doubt, out, used)


@lean_kernel
def _restart(series: Struct, time: int, count: np.uint64, out: Structs, used: int) -> int:
    """Go on from a reading, with the traffic up to it unknown."""
    used = spread(series, time, np.nan, out, used)
    take_first_count(series, time, count)
    return used


@lean_kernel
def _take_repeat(series: Struct, time: int, out: Structs, used: int) -> int:
    """Take an unchanged reading: wait while the device may be serving a cached value, and then give zeros."""
    series.count_time = time
    longest_wait = min(PAUSE_POLLS * series.cadence, MAX_REFRESH + series.cadence / 2)
    if series.rises < NEW_COUNTER_RISES:
        longest_wait = max(longest_wait, NEW_COUNTER_PAUSE)
    if series.refresh:
        longest_wait = max(longest_wait, series.refresh + series.cadence / 2)
    stopped = series.spread_time > series.change_time
    if series.sparse or stopped or time - series.change_time > longest_wait or series.cadence > MAX_REFRESH:
        return spread(series, time, 0.0, out, used)
    if not series.started:
        series.first_rate = 0.0
    return used


@lean_kernel
def _take_rise(series: Struct, time: int, count: np.uint64, rise: float, faults: Ints, out: Structs, used: int) -> int:
    """Accept a reading that has risen, and lay its rate on the grid."""
    if count < series.count:
        top = _counter_max(series.count)
        faults[
            Fault.WRAP_32.value if top == TOP_32 else Fault.WRAP_53.value if top == TOP_53 else Fault.WRAP_64.value
        ] += 1
    rate = rise * SECOND / (time - series.count_time)
    if series.count_time > series.change_time and not series.sparse:
        if _was_stale(series, time, rise):
            faults[Fault.SLOW_REFRESH.value] += 1
            rate = rise * SECOND / (time - series.change_time)
        else:
            used = spread(series, series.count_time, 0.0, out, used)
            rate = rise * SECOND / max(time - series.count_time, series.refresh)
        series.streak = 0
    elif series.streak < MAX_TALLY:
        series.streak += 1
    else:
        series.refresh = series.last_pause = 0
    if series.capacity > 0 and (rate / 8 if series.bits else rate) > OVER_CAPACITY * series.capacity:
        faults[Fault.WRONG_SPEED.value] += 1
    if series.rises < MAX_TALLY:
        series.rises += 1
    if not series.started:
        series.first_rate = rate / 8 if series.bits else rate
    track_rate(series, rate)
    used = spread(series, time, rate, out, used)
    take_first_count(series, time, count)
    return used


@lean_kernel
def _was_stale(series: Struct, time: int, rise: float) -> bool:
    """Whether a rise after a pause holds the whole pause's traffic. Learns how slowly the device refreshes."""
    pause = time - series.change_time
    whole, last = rise * SECOND / pause, rise * SECOND / (time - series.count_time)
    held = series.spread_time == series.change_time
    recurs = (
        abs(pause - series.last_pause) <= SAME_PAUSE * series.cadence and series.streak == 0 and series.last_pause > 0
    )
    if held:
        stale = series.refresh > 0 or series.rises < NEW_COUNTER_RISES
        stale = stale or fold_change(whole, series.usual) < fold_change(last, series.usual)
    else:
        stale = series.streak >= STEADY_RISES and fold_change(whole, series.usual) < CATCH_UP_FIT
    short = pause <= MAX_REFRESH + series.cadence
    if short and (recurs or (held and stale and series.rises < NEW_COUNTER_RISES)):
        series.refresh = max(pause, series.last_pause) if recurs else pause
    series.last_pause = pause if short else 0
    return stale
