"""The usual shape of the day and the week, learnt from earlier days and weeks only."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.forecast.model import History, last_known

# The weight of a day against the next, and of a week: about ten days and six weeks are remembered.
_DECAYS = (0.9, 0.85)
# The smooth copy of a season is averaged over this share of a day on either side: 45 minutes.
_SMOOTHING = 1 / 32


@dataclass(frozen=True)
class Pattern:
    """A blend of each season's running mean, sharp and smoothed, in the proportions that predicted best."""

    periods: tuple[int, ...]
    weights: Floats

    @classmethod
    def fit(cls, history: History) -> Self:
        judged = history.judged
        if not history.periods or not len(judged):
            return cls((), np.zeros(0))
        terms = _terms(history.values, history.periods, judged - 1, np.array([1]))[:, 0]
        return cls(history.periods, nnls(terms, swings(history.values, history.burn_in)[judged], maxiter=1000)[0])

    def ahead(self, values: Floats, origins: Ints, leads: Ints) -> Floats:
        if not self.periods:
            return np.zeros((len(origins), len(leads)))
        return _terms(values, self.periods, origins, leads) @ self.weights

    def removed_from(self, values: Floats) -> Floats:
        rest = values - self.ahead(values, np.arange(len(values)) - 1, np.array([1]))[:, 0]
        if self.periods:
            rest[: self.periods[-1]] = values[: self.periods[-1]].mean()
        return rest


def swings(values: Floats, period: int) -> Floats:
    """The values less their mean over the last period."""
    sums = np.cumsum(values)
    return values - np.append(np.full(period, sums[period - 1]), sums[period:] - sums[:-period]) / period


def _running_mean(values: Floats, period: int, decay: float) -> Floats:
    cycles = np.append(values, np.zeros(-len(values) % period)).reshape(-1, period)
    weight = 1.0
    for k in range(1, len(cycles)):
        weight = 1 + decay * weight
        cycles[k] = cycles[k - 1] + (cycles[k] - cycles[k - 1]) / weight
    return cycles.ravel()[: len(values)]


def _terms(values: Floats, periods: tuple[int, ...], origins: Ints, leads: Ints) -> Floats:
    level_free, margin = swings(values, periods[-1]), round(periods[0] * _SMOOTHING)
    terms = []
    for period, decay in zip(periods, _DECAYS, strict=False):
        mean = _running_mean(level_free, period, decay)
        sharp = last_known(origins, leads, period)
        early = last_known(origins, leads, period, margin)
        terms.append(mean[np.maximum(sharp, 0)])
        terms.append(uniform_filter1d(mean, 2 * margin + 1, mode="nearest")[np.maximum(early, 0)])
    return np.stack(terms, axis=-1)
