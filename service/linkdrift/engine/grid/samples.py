"""Rates and deltas: each keeps its own time and value, unless several share a step."""

from linkdrift.engine.grid.cadence import MISSED_POLL, SLOWER_POLLER
from linkdrift.engine.grid.intervals import emit, fold_change, track_rate
from linkdrift.engine.grid.state import Fault
from linkdrift.model.batch import Kind
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import lean_kernel

# A point within this many steps of when it was due takes the next slot. Over a half, so that jitter leaves no holes.
REACH = 0.75
PHASE_GAIN = 0.25
# After a hole, a point this many steps off the old phase starts a new one.
NEW_PHASE = 0.25
# Points are pooled where a fixed step holds at least this many.
POOLED = 1.5
# A gap within this share of the cadence is on time.
ON_TIME = 0.1
# A delta covers the real elapsed time, and not one period, if that brings it within this factor of the usual rate
# and this many times nearer to it.
CATCH_UP_FIT, CATCH_UP_GAIN = 1.25, 4.0


@lean_kernel
def take_first_sample(series: Struct, time: int, value: float, out: Structs, used: int) -> int:
    """Hold a point until the next shows the pace, unless it closes a fixed step."""
    series.gathered, series.weight = value, 1.0
    if series.step and time % series.step == 0:
        return _close_single(series, time, out, used)
    if series.kind == Kind.RATE or series.step:
        rate = value if series.kind == Kind.RATE else value * SECOND / series.step
        series.first_rate = rate / 8 if series.bits else rate
    return used


@lean_kernel
def take_sample(series: Struct, time: int, value: float, faults: Ints, out: Structs, used: int) -> int:
    if series.fixed_step and series.step >= POOLED * series.cadence:
        return _pool(series, time, value, out, used)
    if series.weight > 0 and not series.started:
        used = _close_single(series, series.last_time, out, used)
    if time - series.last_time > (1 + REACH) * max(series.step, series.cadence):
        series.gathered, series.weight = 0.0, 0.0
    series.gathered += value
    series.weight += 1
    if abs(time - series.last_time - series.cadence) > ON_TIME * series.cadence and series.run < SLOWER_POLLER:
        faults[
            Fault.JITTER.value if time - series.last_time < MISSED_POLL * series.cadence else Fault.LONG_GAP.value
        ] += 1
    return _close_single(series, time, out, used)


@lean_kernel
def _close_single(series: Struct, time: int, out: Structs, used: int) -> int:
    """Give the point at `time` a slot. One that comes too early for any stays gathered, and joins the next."""
    step = series.step
    slot = series.out_slot + 1
    lateness = time - slot * step - series.phase
    if series.on_step and lateness < -REACH * step:
        return used
    if series.on_step and lateness <= REACH * step:
        series.phase = min(max(series.phase + PHASE_GAIN * lateness, -step / 2), step / 2)
    else:
        slot = round((time - series.phase) / step)
        if not series.on_step or abs(time - slot * step - series.phase) > NEW_PHASE * step:
            slot = (time + step // 2) // step
            if series.on_step:
                slot = max(slot, series.out_slot + 1)
            series.phase = time - slot * step
    rate = series.gathered / series.weight if series.kind == Kind.RATE else _delta_rate(series, time)
    series.gathered, series.weight = 0.0, 0.0
    track_rate(series, rate)
    return emit(series, slot, time, rate, out, used)


@lean_kernel
def _delta_rate(series: Struct, time: int) -> float:
    period = series.step if series.fixed_step else series.cadence
    rate = series.gathered * SECOND / period
    elapsed = time - series.out_time
    if series.weight > 1 and series.started:
        return series.gathered * SECOND / elapsed
    if abs(elapsed - period) > ON_TIME * period and series.usual > 0 and rate > 0 and not series.zero_fill:
        # A collector that polled late, or missed polls, may send all that has built up since its last point.
        caught_up = series.gathered * SECOND / elapsed
        fit = fold_change(caught_up, series.usual)
        if fit < CATCH_UP_FIT and CATCH_UP_GAIN * (fit - 1) < fold_change(rate, series.usual) - 1:
            return caught_up
    return rate


@lean_kernel
def _pool(series: Struct, time: int, value: float, out: Structs, used: int) -> int:
    step = series.step
    if series.weight > 0 and (time - 1) // step != (series.last_time - 1) // step:
        used = _close_pool(series, series.last_time, out, used)
    periods = (time - series.last_time) / series.cadence
    if abs(periods - max(round(periods), 1)) > ON_TIME:
        series.erratic = True
    series.gathered += value
    series.weight += 1
    return _close_pool(series, time, out, used) if time % step == 0 else used


@lean_kernel
def _close_pool(series: Struct, time: int, out: Structs, used: int) -> int:
    if series.kind == Kind.RATE:
        rate = series.gathered / series.weight
    elif series.erratic or series.zero_fill:
        rate = series.gathered * SECOND / series.step
    else:  # a point that is missing from a steady pace is unknown, and not zero
        rate = series.gathered * SECOND / min(series.weight * series.cadence, series.step)
    series.gathered, series.weight, series.erratic, series.phase = 0.0, 0.0, False, 0.0
    track_rate(series, rate)
    return emit(series, (time - 1) // series.step + 1, time, rate, out, used)
