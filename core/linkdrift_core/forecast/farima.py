"""FARIMA(p,d,q), φ(B) (1−B)^d Z_t = θ(B) ε_t with |d| < 1/2, where Z is the series less its usual pattern."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.forecast.arima import Factor
from linkdrift_core.forecast.linear import predict_linear
from linkdrift_core.forecast.model import History, bic, least_squares
from linkdrift_core.forecast.pattern import Pattern

_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1))
_MAX_D = 0.499


def fractional_differencer(values: Floats) -> Callable[[float], Floats]:
    """d ↦ (1−B)^d values = Σ π_k values[t−k], where π_0 = 1 and π_k = π_{k−1} (k−1−d) / k."""
    size, k = next_fast_len(2 * len(values), real=True), np.arange(1.0, len(values))
    spectrum = rfft(values, size)

    @lru_cache(maxsize=2)  # most steps of a fit move another parameter
    def difference(d: float) -> Floats:
        return irfft(spectrum * rfft(np.append(1.0, np.cumprod((k - 1 - d) / k)), size), size)[: len(values)]

    return difference


@dataclass(frozen=True)
class Farima:
    pattern: Pattern
    mean: float
    d: float
    arma: Factor

    @classmethod
    def fit(cls, history: History, orders: tuple[tuple[int, int], ...] = _ORDERS) -> "Farima":
        """Conditional least squares, with the orders (p, q) of least BIC."""
        pattern, judged = Pattern.fit(history), history.judged
        rest = pattern.removed_from(history.values)
        mean = float(rest.mean())
        difference = fractional_differencer(rest - mean)

        def estimate(p: int, q: int) -> tuple[float, "Farima"]:
            def trial(point: Floats) -> "Farima":
                return cls(pattern, mean, _MAX_D * np.tanh(point[0]), Factor(1, 0, point[1 : 1 + p], point[1 + p :]))

            def errors(point: Floats) -> Floats:
                model = trial(point)
                return model.arma.apply(difference(model.d))[judged]

            point, mean_square = least_squares(errors, np.array([0.7] + [0.5] * p + [0.2] * q))
            return bic(mean_square, len(point), len(judged)), trial(point)

        return min((estimate(p, q) for p, q in orders), key=lambda pair: pair[0])[1]

    def refit(self, history: History) -> "Farima":
        return self.fit(history, ((len(self.arma.ar), len(self.arma.ma)),))

    def predict(self, values: Floats, origins: Ints, leads: Ints) -> Floats:
        rest = self.pattern.removed_from(values) - self.mean
        ahead = predict_linear(lambda x: self.arma.apply(fractional_differencer(x)(self.d)), rest, origins, leads)
        return self.mean + self.pattern.ahead(values, origins, leads) + ahead

    def __str__(self) -> str:
        return f"FARIMA({len(self.arma.ar)},{self.d:.2f},{len(self.arma.ma)})"
