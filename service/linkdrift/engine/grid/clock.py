"""Steps of the wall clock, where the sender shares it.

Points with a wrong time pass as sound while the service's clock is wrong as well. So after a long leap ahead a series'
intervals are withheld until the new time has lasted, and after a step back the series goes back too.
"""

from linkdrift.engine.grid.counters import SHORT_GAP
from linkdrift.engine.grid.intervals import emit
from linkdrift.engine.grid.state import Fault
from linkdrift.engine.grid.twins import forget_twin
from linkdrift.model.times import DAY, MINUTE, SECOND
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import lean_kernel

MAX_AHEAD = 10 * MINUTE
LEAP = DAY  # a shorter one costs little history, and is more often a sender that was away
LEAP_LASTS = MINUTE
HARMLESS_STEP = 0.02  # of a period


@lean_kernel
def allowed_lead(series: Struct) -> int:
    """A sender that was on time before the wall clock was set back may be right, and is not in the future."""
    return max(series.lead - series.clock_step, 0)


@lean_kernel
def was_set_back(series: Struct, time: int, now: int) -> bool:
    """Whether a point is before its series' newest because the wall clock has gone back, and its sender's with it."""
    back, clock_back = series.last_time - time, series.arrival - now
    if back <= 0 or abs(now - time) > MAX_AHEAD:
        return False
    return series.last_time > now + MAX_AHEAD or (clock_back > SECOND and 2 * back >= clock_back)


@lean_kernel
def turn_back(series: Struct, time: int, faults: Ints) -> None:
    """Make ready to go on from a point. What was measured across the step is unknown."""
    faults[Fault.CLOCK_STEP.value] += 1
    series.last_time = time - max(series.cadence, SECOND)
    series.out_time = min(series.out_time, series.last_time)
    series.on_step, series.gathered, series.weight = False, 0.0, 0.0
    series.leap_arrival = series.withheld_time = 0
    forget_twin(series.twin)


@lean_kernel
def shares_step(series: Struct, time: int, now: int) -> bool:
    """Whether the gap before a point holds a known step of the wall clock, and so is not the time that passed."""
    if abs(series.clock_step) <= HARMLESS_STEP * series.cadence or not series.cadence:
        return False
    excess = (time - series.last_time) - (now - series.arrival - series.clock_step)
    return abs(excess - series.clock_step) < abs(excess)


@lean_kernel
def step_over(series: Struct, time: int, now: int, faults: Ints) -> None:
    """Go on from a point after such a step, with no traffic spread over it and no polls taken as missed."""
    is_leap = series.leap_arrival > 0 or series.clock_step > MAX_AHEAD
    turn_back(series, time, faults)
    series.leap_arrival = now if is_leap else 0


@lean_kernel
def watch_for_leap(series: Struct, time: int, now: int, out: Structs, used: int) -> int:
    """Begin to withhold intervals if both clocks have leapt, or stop once the new time has lasted."""
    if series.leap_arrival and now - series.leap_arrival >= LEAP_LASTS:
        series.leap_arrival = 0
        if series.withheld_time:
            used = emit(series, series.withheld_slot, series.withheld_time, series.withheld_rate, out, used)
            series.withheld_time = 0
    leap = min(time - series.last_time, now - series.arrival)
    if leap > LEAP and leap > SHORT_GAP * series.cadence > 0 and series.arrival and now - time <= MAX_AHEAD:
        series.leap_arrival = now
    return used
