"""Which of a device's ports the missing traffic would have left by.

When a loss begins, the device's deficit leaps, and those ports' traffic falls in the same periods. So each port's
moves, less its part of the moves in what enters, are regressed on the deficit's recent moves.
"""

import numpy as np

from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.constants import Derived, Tuned
from linkdrift_core.jit import lean_kernel

_KEPT: Tuned[float] = 0.85  # of the sums, from one period to the next
_MOVE_MEMORY: Tuned[int] = 96  # periods
_MOVE_CLIP: Tuned[float] = 4.0
_FIRST_MOVES: Tuned[int] = 6
_DEVIATION: Derived[float] = 1.25  # of a normal variable, over its mean absolute value

DEFICIT = np.dtype(
    [("entered", "<f4"), ("deficit", "<f4"), ("growth", "<f4"), ("move", "<f4"), ("squares", "<f8")], align=True
)
SHORTFALL = np.dtype([("products", "<f8"), ("rate", "<f4"), ("usual_move", "<f4"), ("moves", "<i4")], align=True)


@lean_kernel
def step_deficit(state: Struct, entered: float, deficit: float) -> None:
    """With NaN for a period that is unknown."""
    is_known = entered > 0 and state.entered > 0
    state.growth = entered / state.entered if is_known else 0.0
    state.move = deficit - state.growth * state.deficit if is_known else 0.0
    state.squares = _KEPT * state.squares + float(state.move) ** 2
    state.entered, state.deficit = entered, deficit


@lean_kernel
def step_shortfall(state: Struct, device: Struct, rate: float) -> None:
    """For what one port sends, after `step_deficit`."""
    state.products *= _KEPT
    if device.growth > 0 and rate >= 0 and state.rate >= 0:
        move = rate - device.growth * state.rate
        state.products += move * device.move
        state.moves = min(state.moves + 1, _MOVE_MEMORY)
        is_settled = state.moves > _FIRST_MOVES and state.usual_move > 0
        size = min(abs(move), _MOVE_CLIP * state.usual_move) if is_settled else abs(move)
        state.usual_move += (size - state.usual_move) / state.moves
    state.rate = rate


def parts_of_loss(ports: Structs, device: Struct) -> tuple[Floats, Floats]:
    """Each port's share of the loss, and its standard error."""
    squares = max(float(device["squares"]), np.finfo(float).tiny)
    return -ports["products"] / squares, _DEVIATION * ports["usual_move"] / np.sqrt(squares)
