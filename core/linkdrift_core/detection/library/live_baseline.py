"""The service's baseline, on arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core.arrays import Bools, Floats, Struct, Structs
from linkdrift_core.detection.library.stream import Stream
from linkdrift_core.errors import InputError
from linkdrift_core.jit import for_kernels, lean_kernel
from linkdrift_core.seasonal import online


class BaselineParts(NamedTuple):
    """Each point's prediction from those before it: `expected ≈ trend · daily · weekly · exp(ar)`."""

    expected: Floats
    trend: Floats  # a rate
    daily: Floats
    weekly: Floats
    ar: Floats


class LiveBaseline:
    """The service's baseline alone: `seasonal.decompose`'s model, at a constant cost for each point.

    `ar_memory` (in seconds), `trend_drift` and `weekly` are the service's settings of those names.

    >>> times = 300 * np.arange(2000)
    >>> rates = 100 + 50 * np.sin(2 * np.pi * times / 86400)
    >>> parts = LiveBaseline(links=1, step=300).update(times, rates)
    >>> bool(np.abs(parts.expected / rates - 1)[-288:].max() < 0.02)
    True
    """

    def __init__(
        self,
        links: int,
        step: float,
        *,
        ar_memory: float = online.AR_MEMORY,
        trend_drift: float = online.TREND_DRIFT,
        weekly: bool = True,
    ) -> None:
        self._stream = Stream(links, step)
        if not (0 < ar_memory < np.inf and 0 <= trend_drift < np.inf):
            raise InputError("ar_memory must be a positive number, and trend_drift one that is not negative")
        self._plan = np.array([online.plan_baseline(step, ar_memory, trend_drift, weekly)], online.BASELINE_PLAN)[0]
        self._states = np.zeros(links, online.BASELINE)

    def update(self, times: ArrayLike, rates: ArrayLike, holidays: ArrayLike = False) -> BaselineParts:
        """Predict and then learn the next rows, given as to `LinkDetector.update`. A zero teaches nothing."""
        times, table, holidays = self._stream.take(times, rates, holidays)
        parts = BaselineParts(*(np.full(table.shape, np.nan) for _ in BaselineParts._fields))
        _step_baselines(for_kernels(self._states), for_kernels(self._plan), times, table, holidays, parts)
        return BaselineParts(*(part.reshape(np.shape(rates)) for part in parts))


@lean_kernel
def _step_baselines(
    states: Structs, plan: Struct, times: Floats, rates: Floats, holidays: Bools, parts: BaselineParts
) -> None:
    for link in range(len(states)):
        state = states[link]
        for row in range(len(times)):
            rate = rates[row, link]
            if rate > 0 and not state.floor:
                online.begin(state, rate, times[row])
            if not (state.floor and rate >= 0):
                continue
            online.predict(state, plan, times[row], holidays[row])
            if state.seen:
                parts.expected[row, link] = online.unlogged(state, online.usual(state) + state.ar)
                parts.trend[row, link] = online.unlogged(state, state.trend + state.daily_mean)
                parts.daily[row, link] = np.exp(state.daily - state.daily_mean)
                parts.weekly[row, link], parts.ar[row, link] = np.exp(state.weekly), state.ar
            if rate > 0:
                online.update(state, plan, online.logged(state, rate))
