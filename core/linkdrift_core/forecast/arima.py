"""Multiplicative double-seasonal ARIMA (p,d,q)(P1,D1,Q1)_s1 (P2,D2,Q2)_s2, by conditional least squares.

Each factor is one pass over the series, so the cost grows with the number of coefficients and not with the periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.forecast.linear import predict_linear, stable_coefficients, whiten
from linkdrift_core.forecast.model import History, bic, least_squares
from linkdrift_core.forecast.pattern import swings

_MAX_ORDER = 6
_MAX_SEASONAL_ORDER = 2
_VALUES_PER_PARAMETER = 10
# A season is differenced away when its mean pattern explains this share of what the shorter seasons leave.
_SEASONAL_STRENGTH = 0.1


class Factor(NamedTuple):
    """φ(B^lag) (1 − B^lag)^differences / θ(B^lag). `ar` and `ma` are free numbers: see `stable_coefficients`."""

    lag: int
    differences: int
    ar: Floats
    ma: Floats

    @property
    def order(self) -> tuple[int, int, int]:
        return len(self.ar), self.differences, len(self.ma)

    def resized(self, p: int, q: int) -> "Factor":
        return self._replace(ar=np.append(self.ar, np.zeros(p))[:p], ma=np.append(self.ma, np.zeros(q))[:q])

    def apply(self, values: Floats) -> Floats:
        if self.differences:
            values = np.concatenate([np.zeros(self.lag), values[self.lag :] - values[: -self.lag]])
        if len(self.ar) + len(self.ma):
            values = whiten(values, stable_coefficients(self.ar), stable_coefficients(self.ma), self.lag)
        return values


@dataclass(frozen=True)
class Arima:
    factors: tuple[Factor, ...]  # by rising lag
    mean: float = 0.0
    bic: float = np.inf

    @classmethod
    def fit(cls, history: History) -> Self:
        """Search the orders stepwise, taking each change that lowers BIC until none does."""
        differenced = _differenced_period(history)
        seasonal = (
            Factor(s, int(s == differenced), np.ones(0), np.ones(int(s == differenced))) for s in history.periods
        )
        best = cls((Factor(1, 0, np.ones(1), np.zeros(1)), *seasonal)).refit(history)
        tried = {str(best)}
        while True:
            before = best
            for index in range(len(best.factors)):
                for candidate in best._neighbours(index, history):
                    if str(candidate) not in tried:
                        tried.add(str(candidate))
                        best = min(best, candidate.refit(history, only=index), key=lambda model: model.bic)
            if best is before:
                return best
            best = best.refit(history)

    def _neighbours(self, index: int, history: History) -> Iterator[Self]:
        factor = self.factors[index]
        p, d, q = factor.order
        most = _MAX_ORDER if index == 0 else min(_MAX_SEASONAL_ORDER, len(history) // factor.lag - 1)
        spare = len(history.judged) // _VALUES_PER_PARAMETER - len(_flatten(self.factors))
        changed = [
            factor.resized(p + more_p, q + more_q)
            for more_p, more_q in ((1, 0), (0, 1), (1, 1), (-1, 0), (0, -1))
            if 0 <= p + more_p <= most and 0 <= q + more_q <= most and more_p + more_q <= max(spare, 0)
        ]
        if index == 0 and p and not d:
            changed.append(factor._replace(differences=1, ar=np.zeros(p - 1)))
        for other in changed:
            yield replace(self, factors=(*self.factors[:index], other, *self.factors[index + 1 :]))

    def refit(self, history: History, only: int | None = None) -> Self:
        """Estimate the coefficients: all of them, or `only` those of one factor, which is quicker."""
        first, last = (0, len(self.factors)) if only is None else (only, only + 1)
        before, free, after = self.factors[:first], self.factors[first:last], self.factors[last:]
        mean, judged = float(history.values.mean()), history.judged
        rest = _innovations(before + after, history.values - mean)
        point, mean_square = least_squares(lambda x: _innovations(_unflatten(x, free), rest)[judged], _flatten(free))
        factors = before + _unflatten(point, free) + after
        return type(self)(factors, mean, bic(mean_square, len(_flatten(factors)), len(judged)))

    def predict(self, values: Floats, origins: Ints, leads: Ints) -> Floats:
        return self.mean + predict_linear(lambda x: _innovations(self.factors, x), values - self.mean, origins, leads)

    def __str__(self) -> str:
        return "ARIMA" + "".join(
            "({},{},{})".format(*factor.order) + (f"[{factor.lag}]" if factor.lag > 1 else "")
            for factor in self.factors
        )


def _innovations(factors: tuple[Factor, ...], values: Floats) -> Floats:
    for factor in reversed(factors):
        values = factor.apply(values)
    return values


def _flatten(factors: tuple[Factor, ...]) -> Floats:
    return np.concatenate([part for factor in factors for part in (factor.ar, factor.ma)])


def _unflatten(point: Floats, like: tuple[Factor, ...]) -> tuple[Factor, ...]:
    factors = []
    for factor in like:
        p, _, q = factor.order
        factors.append(factor._replace(ar=point[:p], ma=point[p : p + q]))
        point = point[p + q :]
    return tuple(factors)


def _differenced_period(history: History) -> int | None:
    """The longest strong season. BIC cannot judge this: one step ahead, the last value already holds the season."""
    chosen, left = None, swings(history.values, history.burn_in)
    for period in history.periods:
        phase = np.arange(len(left)) % period
        rest = left - (np.bincount(phase, left) / np.bincount(phase))[phase]
        if len(left) > period and rest.var() * len(left) / (len(left) - period) < (1 - _SEASONAL_STRENGTH) * left.var():
            chosen = period
        left = rest
    return chosen
