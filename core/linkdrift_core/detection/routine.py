"""Remembers the hours at which a series is strange day after day, as it is when a backup starts."""

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel

_KEPT = 0.96  # per day, so that a weekly job is still remembered when it next runs

ROUTINE = np.dtype(
    [
        ("hour", "<i8"),
        ("peak", "<f4", 2),  # of this hour so far, by side
        ("once", "<f4", (24, 2)),  # the recent peak of each hour
        ("twice", "<f4", (24, 2)),  # and the peak that has recurred
    ],
    align=True,
)


@lean_kernel
def enter_hour(state: Struct, hour: int) -> None:
    if hour != state.hour:
        once, twice = state.once[state.hour % 24], state.twice[state.hour % 24]
        for side in range(2):
            twice[side] = max(_KEPT * twice[side], min(once[side], state.peak[side]))
            once[side] = max(_KEPT * once[side], state.peak[side])
            state.peak[side] = 0.0
        state.hour = hour


@lean_kernel
def routine_surprise(state: Struct, side: int) -> float:
    """The surprise that this hour has brought on two earlier days."""
    return state.twice[state.hour % 24, side]


@lean_kernel
def note_surprise(state: Struct, side: int, surprise: float) -> None:
    state.peak[side] = max(state.peak[side], surprise)
