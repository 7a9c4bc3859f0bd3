"""Changes in how a series moves rather than in where it is: it starts to thrash, or goes flat against a limit."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAIL, start_tail, step_tail, tail_gain
from linkdrift_core.changefinder.scalar import SCALAR_FINDER, step_scalar
from linkdrift_core.jit import lean_kernel

DISCOUNT = 0.02
_CLIP = 4.0  # in usual innovations: single bursts are the channels' business
SETTLED = 200  # points
_FLAT = 0.15  # of the usual movement
_RECENT_GAIN, _STILLEST, _LEAST_FLAT_EXCESS = 0.2, 3.0, 0.15
LEAST_CHANGE_EXCESS = 0.3
_LIVELY = 0.005  # a link that moves less than this from point to point is flat by nature

MOVEMENT = np.dtype(
    [
        ("finder", SCALAR_FINDER),
        ("seen", "<i8"),
        ("last", "<f8"),
        ("usual_move", "<f4"),
        ("recent_move", "<f4"),
        ("change_tail", TAIL),
        ("flat_tail", TAIL),
    ],
    align=True,
)


@lean_kernel
def step_texture(state: Struct, plan: Struct, value: float, innovation: float) -> float:
    """The excess of ChangeFinder's change score, or of the series' stillness. `innovation` is in its usual sizes."""
    if not state.seen:
        state.last = value
        start_tail(state.change_tail, 1.0, 1.0)
        start_tail(state.flat_tail, 0.0, 0.2)
    state.seen += 1
    _, change = step_scalar(state.finder, min(max(innovation, -_CLIP), _CLIP), DISCOUNT)
    gain = tail_gain(state.seen, plan.tail_gain)
    changed = step_tail(state.change_tail, math.log1p(max(change, 0.0)), gain, LEAST_CHANGE_EXCESS)

    move, state.last = abs(value - state.last), value
    slow = max(1 / state.seen, plan.baseline.slow_gain)
    state.usual_move += slow * (min(move, 4 * state.usual_move + _LIVELY) - state.usual_move)
    state.recent_move += max(slow, _RECENT_GAIN) * (min(move, 2 * state.usual_move) - state.recent_move)
    stillness = 0.0
    if state.usual_move > _LIVELY and state.recent_move < _FLAT * state.usual_move:
        stillness = min(math.log(_FLAT * state.usual_move / (state.recent_move + 1e-12)), _STILLEST)
    flat = step_tail(state.flat_tail, stillness, gain, _LEAST_FLAT_EXCESS)
    return max(changed, flat if stillness else -np.inf) if state.seen > SETTLED else -np.inf
