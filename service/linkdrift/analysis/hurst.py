"""A file's series' Hurst exponent, with its daily or weekly cycle removed, and what that memory predicts."""

from dataclasses import dataclass

import numpy as np

from linkdrift.ingest.files import Series
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY, WEEK
from linkdrift_core.arrays import Floats
from linkdrift_core.longmemory import HurstEstimate, estimate_hurst, find_cycle, predict_fgn

_CYCLES = {"week": WEEK, "day": DAY}  # the longer first: its harmonics include the shorter's
_PREDICTABLE = (0.02, 0.98)  # fGn has an H between 0 and 1, and an estimate need not
_MEMORY = 50  # points to predict from; more would lower the error by under 1 %
_NO_NOISE = 1e-6  # as a share of the series' spread
_POOR_FIT = 0.001
_Z95 = 1.96


@dataclass(frozen=True)
class HurstResult:
    estimate: HurstEstimate
    cycle: str | None  # the one that was removed
    ahead: dict[str, Floats]  # expected, lower and upper

    @property
    def verdict(self) -> str:
        return _verdict(self.estimate)


def fit_hurst(series: Series, octaves: tuple[int, int] | None, keep_cycle: bool, steps: int) -> HurstResult:
    name, cycle = (None, np.zeros(1)) if keep_cycle else _cycle(series)
    past, future = np.split(np.resize(cycle, len(series.values) + steps), [len(series.values)])
    if name and np.nanstd(series.values - past) < _NO_NOISE * np.nanstd(series.values):
        raise InputError(f"every {name} is the same, so there is no noise to measure")
    estimate = estimate_hurst(series.values - past, octaves)
    if not steps:
        return HurstResult(estimate, name, {})
    expected, sd = predict_fgn(series.values - past, float(np.clip(estimate.hurst, *_PREDICTABLE)), steps, _MEMORY)
    band = expected + future + np.outer([0, -_Z95, _Z95], sd)
    if np.nanmin(series.values) >= 0:
        band = band.clip(0)
    return HurstResult(estimate, name, dict(zip(("expected", "lower", "upper"), band, strict=True)))


def _cycle(series: Series) -> tuple[str | None, Floats]:
    for name, duration in _CYCLES.items():
        period, rest = divmod(duration, series.step or 2 * duration)
        if not rest and 2 <= period <= len(series.values) and (cycle := find_cycle(series.values, period)).any():
            return name, cycle
    return None, np.zeros(1)


def _verdict(estimate: HurstEstimate) -> str:
    if estimate.lower >= 1:
        verdict = "not stationary: the level wanders"
    elif estimate.lower > 0.5:
        verdict = "long memory"
    else:
        verdict = "anti-persistent" if estimate.upper < 0.5 else "no sign of long memory"
    return verdict + ("; H differs between scales" if estimate.fit_p < _POOR_FIT else "")
