"""A link's stated speed, for as long as its traffic does not refute it."""

import numpy as np

from linkdrift.model.times import WEEK
from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel

MIN_CAPACITY = 1e6 / 8  # a speed under 1 Mb/s is more often a placeholder than a fact
VIRTUAL_CAPACITY = 1e7 / 8  # what taps and tunnels claim, whatever they can carry
OVER_CAPACITY = 2.0  # stale readings can make a full link seem this much fuller for one poll

# Traffic passes a speed at this multiple of it. An operator's figure may be a contract's, which can be exceeded.
PASSES_REPORTED, PASSES_CONFIGURED = 1.05, 1.5
PROOF = 3  # passes in a row, or bursts
BURST = 1.1 * OVER_CAPACITY
REFUTED_FOR = WEEK  # after the last pass


@lean_kernel
def max_rate(series: Struct) -> float:
    """The most that a poll can show, in the counter's unit; infinite if the stated speed is not credible."""
    capacity = series.capacity * 8 if series.bits else series.capacity
    if series.capacity < MIN_CAPACITY or series.speed.wrong or series.peak > OVER_CAPACITY * capacity:
        return np.inf
    return OVER_CAPACITY * capacity


@lean_kernel
def limits_bursts(series: Struct) -> bool:
    """Whether the speed is sure enough to drop a rise that nothing else speaks against."""
    return max_rate(series) < np.inf and series.capacity > VIRTUAL_CAPACITY and not series.speed.bursts


@lean_kernel
def note_burst(speed: Struct, time: int) -> None:
    speed.bursts, speed.time = min(speed.bursts + 1, PROOF), time


@lean_kernel
def judge_speed(speed: Struct, interval: Struct, stated: float) -> None:
    """Give an interval the speed that was stated for its time, unless that has been refuted."""
    if speed.stated != np.float32(stated) or (speed.time and abs(interval.time - speed.time) > REFUTED_FOR):
        speed.stated, speed.time, speed.passes, speed.bursts, speed.wrong = stated, 0, 0, 0, False
    interval.too_fast = 0 < stated * (PASSES_CONFIGURED if speed.configured else PASSES_REPORTED) < interval.rate
    if interval.too_fast:
        if interval.rate > BURST * stated and not speed.passes:
            note_burst(speed, interval.time)
        speed.passes, speed.time = min(speed.passes + 1, PROOF), interval.time
        speed.wrong |= max(speed.passes, speed.bursts) == PROOF
    else:
        speed.passes = 0
    interval.capacity = 0.0 if speed.wrong else stated
