"""What devices say about their interfaces: speed, and whether each is enabled and up.

A word belongs to its own time, and a sender's queues may bring it long before or after the counters of that time. So
beside the newest words, which are in the registry's `info` and `setups`, a port keeps its last few changes.
"""

from linkdrift.engine.grid.clock import MAX_AHEAD
from linkdrift.engine.grid.state import MOST_CHANGES
from linkdrift.model.batch import Kind
from linkdrift.model.times import DAY, MINUTE
from linkdrift_core.arrays import Struct
from linkdrift_core.detection.tables import PortStatus
from linkdrift_core.jit import lean_kernel

FIRST_FACT = int(Kind.CAPACITY)
SPEED, ADMIN, OPER = (int(kind) - FIRST_FACT for kind in (Kind.CAPACITY, Kind.ADMIN_UP, Kind.OPER_UP))
MAX_VALUE = 1e18

# A status that has come so many times at a steady pace is polled. It is behind once it has missed a poll.
POLLED, BEHIND = 3, 1.5
# A counter's zeros then wait for it, as it may say that the port was shut: by the wall clock, and in their own time.
LONGEST_WAIT, LONGEST_LAG = 2 * MINUTE, 75 * MINUTE


@lean_kernel
def take_fact(info: Struct, setup: Struct, series: Struct, point: Struct, now: int) -> bool:
    """Returns whether it is the newest word of its kind."""
    words, kind = series.words, point.kind - FIRST_FACT
    if kind > OPER or not 0 <= point.value < MAX_VALUE or not 0 <= point.time <= now + MAX_AHEAD:
        return False
    if point.time < words.heard[kind]:
        if words.heard[kind] <= now + MAX_AHEAD:
            return False
        _turn_back(words, point.time)
    if kind == ADMIN and point.time > words.heard[kind]:
        _note_pace(words, point.time - words.heard[kind], series.cadence)
    words.heard[kind] = point.time

    if kind == SPEED:
        before, info.capacity = float(info.capacity), point.value / 8
        if before != info.capacity:
            _log(series, kind, point.time, before)
            if not info.capacity_fixed:
                series.capacity = setup.capacity = info.capacity
                series.speed.wrong = False
        return True
    status = PortStatus.UP.value if point.value else PortStatus.DOWN.value
    before = float(setup.admin if kind == ADMIN else setup.oper)
    if before != status:
        _log(series, kind, point.time, before)
        if kind == ADMIN:
            setup.admin = status
        else:
            setup.oper = status
    return True


@lean_kernel
def word_before(words: Struct, kind: int, time: int, newest: float) -> float:
    """The last word of a kind from before a time."""
    if words.changed >= time:
        for i in range(words.length):
            if words.kinds[i] == kind and words.times[i] >= time:
                return words.before[i]
    return newest


@lean_kernel
def is_behind(words: Struct, time: int, period: int) -> bool:
    """Whether a status that is polled has not come for a reading at `time`, nor for the one before."""
    return words.repeats >= POLLED and time - words.heard[ADMIN] > BEHIND * max(words.period, period)


@lean_kernel
def zeros_until(words: Struct, time: int, period: int, now: int) -> int:
    """For a reading at `time`: the time up to which its series may be given zeros, or 0 if nothing is waited for."""
    if not is_behind(words, time, period):
        words.awaited_since = 0
        return 0
    words.awaited_since = words.awaited_since or now
    waits = abs(now - words.awaited_since) <= LONGEST_WAIT and time - words.heard[ADMIN] <= LONGEST_LAG
    return words.heard[ADMIN] if waits else 0


@lean_kernel
def _note_pace(words: Struct, gap: int, cadence: int) -> None:
    if 2 * gap < cadence:  # the other replica's copy, or a status that is polled more often than the counters
        gap = cadence
    steady = gap <= BEHIND * words.period and words.period <= BEHIND * gap
    words.repeats = min(words.repeats + 1, POLLED) if steady else max(words.repeats - 1, 0)
    words.period = min(gap, DAY)


@lean_kernel
def _turn_back(words: Struct, time: int) -> None:
    """The clock was wrong, and what was said by it is taken as said now."""
    for kind in range(len(words.heard)):
        words.heard[kind] = min(words.heard[kind], time)
    for i in range(words.length):
        words.times[i] = min(words.times[i], time)
    words.changed = min(words.changed, time)


@lean_kernel
def _log(series: Struct, kind: int, time: int, before: float) -> None:
    words = series.words
    if words.length == MOST_CHANGES:
        _make_room(words, series.out_time)
    words.kinds[words.length], words.times[words.length], words.before[words.length] = kind, time, before
    words.length += 1
    words.changed = max(words.changed, time)


@lean_kernel
def _make_room(words: Struct, passed: int) -> None:
    """Drop a change that the counters have passed. Failing that, put one off until the next of its kind.

    The administrative status goes last, since the traffic itself shows what the others would.
    """
    for i in range(words.length):
        if words.times[i] < passed:
            _drop(words, i)
            return
    for kind in (SPEED, OPER, ADMIN):
        first = -1
        for i in range(words.length):
            if words.kinds[i] == kind and first >= 0:
                words.before[i] = words.before[first]
                _drop(words, first)
                return
            if words.kinds[i] == kind:
                first = i


@lean_kernel
def _drop(words: Struct, index: int) -> None:
    words.length -= 1
    for i in range(index, words.length):
        words.kinds[i], words.times[i], words.before[i] = words.kinds[i + 1], words.times[i + 1], words.before[i + 1]
