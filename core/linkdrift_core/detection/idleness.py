"""Zeros: an outage on a link that is always busy, and nothing at all on one that comes and goes by habit."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal.online import DAY, HOUR

_DEAD = 0.01  # of the usual rate: keep-alives go on when traffic has stopped
_BELOW_LOWEST = 0.2  # and it must be far below the link's recent lows, which on a bursty link are themselves tiny
_MEMORY = 7 * DAY
# Three signs of a habit: many stops in about a week; short busy spells; or long hours off, as on a desk's port.
_MANY_STOPS, _SHORT_SPELL = 6.0, 20
_OFF_SHARE, _OFF_HOURS = 0.25, 6 * HOUR
_OVERLONG = 3.0  # times the longest recent stop: a link that only blinks by habit can still fail
_MOSTLY = 0.9
_BURST = 3.0  # times the recent peak
_FEW_FAULTS = 3.0  # in one interval: so many are no news even on a clean link
_PEAK_MEMORY = 21 * DAY
SETTLED_PEAK = 12  # points that are all taken as normal

IDLENESS = np.dtype(
    [
        ("seen", "<i8"),
        ("run", "<i8"),  # idle points in a row
        ("lowest", "<f8"),
        ("peak", "<f8"),
        ("share", "<f8"),
        ("stops", "<f8"),
        ("longest", "<f8"),  # of the recent stops, in points
        ("busy", "<i8"),  # busy points in all
        ("habitual", "?"),  # as judged when the present stop began
        ("blinking", "?"),  # and whether its habit is only of short stops
    ],
    align=True,
)


@lean_kernel
def is_idle(state: Struct, rate: float, usual: float) -> bool:
    return rate <= 0 or (rate < _DEAD * usual and rate < _BELOW_LOWEST * state.lowest)


@lean_kernel
def is_mostly_idle(state: Struct) -> bool:
    return state.share > _MOSTLY and (state.habitual or not state.busy)


@lean_kernel
def step_idleness(state: Struct, plan: Struct, rate: float, idle: bool, learning: bool) -> None:
    if idle and not state.run:
        state.habitual = (
            state.stops >= _MANY_STOPS or state.busy < _SHORT_SPELL * state.stops or _is_often_off(state, plan)
        )
        state.blinking = state.habitual and not _is_often_off(state, plan)
        state.stops += learning
    elif idle and state.blinking and state.run > _OVERLONG * state.longest + _SHORT_SPELL and state.share < _OFF_SHARE:
        state.habitual = False
    if not idle:
        state.longest = max(state.longest * (1 - plan.step / _MEMORY), state.run)
    state.run = state.run + 1 if idle else 0
    if not learning:
        return
    state.seen += 1
    fading = plan.step / _MEMORY
    state.share += max(1 / state.seen, fading) * (idle - state.share)
    state.stops *= 1 - fading
    if not idle:
        # The lowest rate doubles in a day, and so forgets.
        state.lowest = min(state.lowest * (1 + 0.7 * plan.step / DAY), rate) if state.busy else rate
        state.busy += 1


@lean_kernel
def _is_often_off(state: Struct, plan: Struct) -> bool:
    return not state.busy or (state.share > _OFF_SHARE and state.share * state.seen * plan.step >= _OFF_HOURS)


@lean_kernel
def burst_limit(state: Struct, plan: Struct) -> float:
    """The rate above which a series that is mostly zero has something to say."""
    return _BURST * max(state.peak, _FEW_FAULTS / plan.step if plan.faults else 0.0)


@lean_kernel
def burst_size(state: Struct, plan: Struct, rate: float) -> float:
    """In decades above that limit."""
    limit = burst_limit(state, plan)
    return -np.inf if rate <= 0 else math.log10(rate / limit) if limit > 0 else 1.0


@lean_kernel
def learn_peak(state: Struct, plan: Struct, rate: float) -> None:
    """One burst raises the peak only a little, so that the same fault tomorrow is reported again."""
    limit = burst_limit(state, plan)
    most = rate if state.seen <= SETTLED_PEAK or limit <= 0 else min(rate, 2 * limit / _BURST)
    state.peak = max(state.peak * (1 - plan.step / _PEAK_MEMORY), most)
