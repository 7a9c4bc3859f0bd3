"""The expected day on made-up traffic that only grows, at any step."""

import numpy as np

from benchmarks.capacity.backtest import true_peaks
from linkdrift.model.times import DAY, HOUR
from linkdrift_core.capacity.series import series_fill

START = 1_767_571_200_000  # a Monday


def error(step: int, known: int, ahead: int, growth: float, noise: float, compound: bool, seed: int = 0) -> float:
    """As a share of the `ahead` days in which it truly fills. Weekends are quiet, and `noise` is each point's."""
    times = START + step * np.arange(1, (known + ahead) * DAY // step + 1)
    days = (times - START) / DAY
    shape = 1 + np.where(days % 7 >= 5, 1, 2) * np.exp(-(((times % DAY / HOUR - 14) / 4) ** 2))
    level = (1 + growth) ** days if compound else 1 + growth * days
    rates = shape * level * np.random.default_rng(seed).normal(1, noise, len(times))
    threshold = true_peaks(times[-7 * DAY // step :], rates[-7 * DAY // step :], step).median()
    fill, _ = series_fill(times[days <= known], rates[days <= known], step, threshold)
    return float(fill["expected"]) / ahead - 1
