"""The adjusted EWMA chart for many series at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core._bank import checked_rows
from linkdrift_core.arrays import Floats, Ints, Structs
from linkdrift_core.errors import InputError
from linkdrift_core.jit import lean_kernel
from linkdrift_core.longmemory.chart import EWMA_CHART, step_chart, variance_factor
from linkdrift_core.longmemory.fgn import check_hurst
from linkdrift_core.longmemory.online import REFRESH


class ChartScores(NamedTuple):
    """One entry per point."""

    score: Floats  # the EWMA in its own standard deviations; 0 for a missing point and for a series' first few
    hurst: Floats  # the estimate so far


def _check_smoothing(smoothing: float) -> None:
    if not 0 < smoothing <= 1:
        raise InputError(f"the smoothing must be above 0 and at most 1, not {smoothing:g}")


def ewma_variance(smoothing: float, hurst: float) -> float:
    """The variance of an EWMA of fGn, as a share of the noise's own. At H = 0.5 it is the textbook `λ/(2−λ)`.

    >>> round(ewma_variance(0.1, 0.8), 6)
    0.290567
    """
    _check_smoothing(smoothing)
    check_hurst(hurst)
    return variance_factor(float(smoothing), float(hurst))


@lean_kernel
def _run(charts: Structs, rows: Ints, residuals: Floats, smoothing: float, memory: float, out: ChartScores) -> None:
    for i in range(len(rows)):
        chart = charts[rows[i]]
        out.score[i] = step_chart(chart, residuals[i], smoothing, memory)
        out.hurst[i] = chart.wavelets.hurst


class EwmaChart:
    """Control charts `Z̃ ← λ Z + (1−λ) Z̃` on residuals of mean zero, whose variance and H are learned as they come.

    - `smoothing`: λ. A smaller one finds fainter and longer shifts.
    - `memory`: the number of points from which the variance and H are learned.

    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> score = EwmaChart().update(noise + 2 * (np.arange(3000) >= 2980)).score
    >>> bool(abs(score[2979]) < 3 < score[-1])
    True
    """

    def __init__(self, series: int = 1, *, smoothing: float = 0.1, memory: int = 16384) -> None:
        _check_smoothing(smoothing)
        if series < 1 or memory < REFRESH:
            raise InputError(f"a chart needs at least one series, and a memory of {REFRESH} points or more")
        self._charts = np.zeros(series, EWMA_CHART)
        self._smoothing, self._memory = float(smoothing), float(memory)

    def update(self, residuals: ArrayLike, rows: ArrayLike | None = None) -> ChartScores:
        """Score points in order and learn them, with NaN for missing.

        `rows` names each point's series. Without it, give one point per series, or any number to a bank of one.
        """
        points = np.array(residuals, dtype=float, ndmin=1)
        if points.ndim != 1:
            raise InputError(f"residuals must have one dimension, not {points.ndim}")
        scores = ChartScores(np.zeros(len(points)), np.zeros(len(points)))
        chosen = checked_rows(rows, len(points), len(self._charts))
        _run(self._charts, chosen, points, self._smoothing, self._memory, scores)
        return scores
