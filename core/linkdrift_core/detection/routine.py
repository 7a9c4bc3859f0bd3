"""Remembers the hours at which a series is strange day after day, as it is when a backup starts."""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import HOURS_PER_DAY, Tuned
from linkdrift_core.jit import lean_kernel

_KEPT: Tuned[float] = 0.96  # per day, so that a weekly job is still remembered when it next runs

ROUTINE = np.dtype(
    [
        ("hour", "<i8"),
        ("peak", "<f4", 2),  # the highest surprise of this hour so far, by side
        ("once", "<f4", (HOURS_PER_DAY, 2)),  # the recent peak of each hour
        ("twice", "<f4", (HOURS_PER_DAY, 2)),  # and the peak that has recurred
    ],
    align=True,
)


@lean_kernel
def enter_hour(state: Struct, hour: int) -> None:
    """As an hour ends, `twice ← max(k · twice, min(once, peak))` and `once ← max(k · once, peak)`; k fades them."""
    if hour != state.hour:
        once, twice = state.once[state.hour % HOURS_PER_DAY], state.twice[state.hour % HOURS_PER_DAY]
        for side in range(2):
            twice[side] = max(_KEPT * twice[side], min(once[side], state.peak[side]))
            once[side] = max(_KEPT * once[side], state.peak[side])
            state.peak[side] = 0.0
        state.hour = hour


@lean_kernel
def routine_surprise(state: Struct, side: int, hours_ago: int) -> float:
    """The surprise that an hour has brought on two earlier days."""
    return state.twice[(state.hour - hours_ago) % HOURS_PER_DAY, side]


@lean_kernel
def note_surprise(state: Struct, side: int, surprise: float) -> None:
    state.peak[side] = max(state.peak[side], surprise)
