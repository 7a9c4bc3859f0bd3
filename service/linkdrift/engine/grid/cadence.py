"""The sender's period, and the step that follows from it."""

from linkdrift.engine.grid.state import Fault
from linkdrift.model.times import HOUR, SECOND, WEEK
from linkdrift_core.arrays import Ints, Struct
from linkdrift_core.jit import lean_kernel

USUAL_STEPS = tuple(n * SECOND for n in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600))

# A new step costs a series its models, so it takes this many like gaps in a row; fewer while it is a first guess.
RUN, GUESS_RUN = 12, 4
CONFIRMED, CONFIRMED_READINGS = 2, 16  # it stops being one after so many gaps that agree, or so many readings
# A gap this much shorter than the first shows that the first was a hole.
HOLE_SHARE, HOLE_READINGS = 0.6, 3
# Gaps between these shares of the cadence agree with it. Short ones matter sooner, as they crowd the grid.
AGREE_LOW, AGREE_HIGH = 0.96, 1.1
# Gaps within this factor of their mean belong to one run.
ALIKE = 1.5
# A jittery run must be off by this factor, or a period between two usual steps would flap between them.
CLEARLY_OFF = 1.3
# Gaps within this share of their mean come from a timer.
EXACT = 0.01
# A gap of this many periods has missed a poll, unless so many such gaps in a row show a slower poller.
MISSED_POLL, SLOWER_POLLER = 1.5, 2


@lean_kernel
def nearest_usual(gap: float) -> int:
    """The nearest usual step by ratio; beyond an hour, whole hours up to a week."""
    if gap > HOUR:
        return min(round(gap / HOUR) * HOUR, WEEK)
    for i in range(len(USUAL_STEPS) - 1):
        if gap * gap < USUAL_STEPS[i] * USUAL_STEPS[i + 1]:
            return USUAL_STEPS[i]
    return HOUR


@lean_kernel
def observe_gap(series: Struct, elapsed: int, is_counter: bool) -> None:
    """Learn from the time between two readings."""
    gap = float(min(max(elapsed, SECOND), WEEK))
    if series.cadence == 0 or (series.readings <= HOLE_READINGS and gap < HOLE_SHARE * series.cadence):
        series.cadence = nearest_usual(gap)
        series.run = 0
    elif AGREE_LOW * series.cadence <= gap <= AGREE_HIGH * series.cadence:
        series.run, series.confirmed = 0, min(series.confirmed + 1, CONFIRMED)
    elif series.run == 0 or gap > ALIKE * series.run_mean or gap * ALIKE < series.run_mean:
        series.run, series.run_mean, series.run_spread = 1, gap, 0.0
    else:
        series.run += 1
        series.run_spread = max(series.run_spread, abs(gap - series.run_mean))
        series.run_mean += (gap - series.run_mean) / series.run
        is_guess = series.confirmed < CONFIRMED and series.readings <= CONFIRMED_READINGS
        if series.run >= (GUESS_RUN if is_guess else RUN):
            _revise_cadence(series, is_counter)


@lean_kernel
def _revise_cadence(series: Struct, is_counter: bool) -> None:
    """Adopt the mean gap of a run that disagrees with the cadence, if it is exact or clearly different."""
    mean = series.run_mean
    if not is_counter and series.run_spread <= EXACT * mean:
        # Rates and deltas are not resampled, so an unusual period needs a grid of its own.
        series.cadence = max(int(mean / SECOND + 0.1), 1) * SECOND
    elif mean > CLEARLY_OFF * series.cadence or mean * CLEARLY_OFF < series.cadence:
        series.cadence = nearest_usual(mean)
    series.run = 0


@lean_kernel
def update_step(series: Struct, faults: Ints) -> None:
    """Set the step to the configured one, or else to the cadence up to an hour."""
    step = series.fixed_step if series.fixed_step else min(series.cadence, HOUR)
    if step == series.step:
        return
    if series.step:
        faults[Fault.STEP_CHANGE.value] += 1
    if series.started:
        series.gathered, series.weight = 0.0, 0.0
    series.step, series.on_step, series.phase = step, False, 0.0
