"""Taylor's additive double-seasonal Holt-Winters, with an AR(1) correction.

L_t = α (Z_t − S_{t−s1} − D_{t−s2}) + (1−α)(L_{t−1} + T_{t−1})
T_t = β (L_t − L_{t−1}) + (1−β) T_{t−1}
S_t = γ (Z_t − L_t − D_{t−s2}) + (1−γ) S_{t−s1}
D_t = δ (Z_t − L_t − S_{t−s1}) + (1−δ) D_{t−s2}
F_{t+h} = L_t + h T_t + S_{t+h−s1} + D_{t+h−s2} + φ^h e_t,  e_t = Z_t − L_{t−1} − T_{t−1} − S_{t−s1} − D_{t−s2}
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.forecast.model import History, last_known, least_squares
from linkdrift_core.jit import kernel

# α, β, γ, δ, φ. The caps on β and γ keep the recursion stable, which it is not over all of the unit cube.
_START = np.array([0.02, 0.0002, 0.1, 0.2, 0.9])
_CAPS = np.array([1.0, 0.01, 0.7, 1.0, 1.0])
# Neighbouring origins say nearly the same, so a fit looks at no more than this many.
_MAX_ORIGINS = 1000


@kernel
def smooth(values: Floats, gains: Floats, start_level: float, daily: Floats, weekly: Floats) -> Floats:
    """The rows L, T, S, D and e. `daily` and `weekly` are the seasonal indices before the start."""
    alpha, beta, gamma, delta = gains[0], gains[1], gains[2], gains[3]
    states = np.empty((5, len(values)))
    level, trend = start_level, 0.0
    for t in range(len(values)):
        day = daily[t] if t < len(daily) else states[2, t - len(daily)]
        week = weekly[t] if t < len(weekly) else states[3, t - len(weekly)]
        error = values[t] - level - trend - day - week
        level += trend + alpha * error
        trend += alpha * beta * error
        states[0, t] = level
        states[1, t] = trend
        states[2, t] = day + gamma * (1 - alpha) * error
        states[3, t] = week + delta * (1 - alpha) * error
        states[4, t] = error
    return states


def start_values(values: Floats, periods: tuple[int, ...]) -> tuple[float, Floats, Floats]:
    """The level and both seasons, from the first period. D holds only what S leaves over."""
    day, week = (*periods, 1, 1)[:2]
    first = values[: max(day, week)]
    level = float(first.mean())
    daily = first.reshape(-1, day).mean(axis=0) - level
    return level, daily, (first - level - np.resize(daily, len(first)))[:week]


@dataclass(frozen=True)
class HoltWinters:
    periods: tuple[int, ...]
    parameters: Floats  # α, β, γ, δ, φ
    leads: Ints  # those whose errors the parameters minimise

    @classmethod
    def fit(cls, history: History, leads: Ints) -> "HoltWinters":
        """Minimise the squared errors at `leads`. One step alone gives a level too restless to use hours ahead."""
        return cls(history.periods, _START, leads).refit(history)

    def refit(self, history: History) -> "HoltWinters":
        origins = np.arange(history.burn_in - 1, len(history) - 1, len(history) // _MAX_ORIGINS + 1)
        targets = origins[:, None] + self.leads
        usable = np.append(history.seen, np.zeros(self.leads.max(), bool))[targets]
        actual = history.values[targets[usable]]
        free = np.array([True, True, len(self.periods) > 0, len(self.periods) > 1, True])

        def trial(point: Floats) -> "HoltWinters":
            parameters = np.zeros(5)
            parameters[free] = _CAPS[free] * expit(point)
            return replace(self, parameters=parameters)

        def errors(point: Floats) -> Floats:
            return trial(point).predict(history.values, origins, self.leads)[usable] - actual

        return trial(least_squares(errors, logit(np.clip(self.parameters / _CAPS, 0.002, 0.998))[free])[0])

    def predict(self, values: Floats, origins: Ints, leads: Ints) -> Floats:
        level, trend, *seasons, error = smooth(values, self.parameters, *start_values(values, self.periods))
        origin = origins[:, None]
        # The trend is followed no further than it was tested.
        ahead = (
            level[origin]
            + np.minimum(leads, self.leads.max()) * trend[origin]
            + self.parameters[4] ** leads * error[origin]
        )
        for season, period in zip(seasons, self.periods, strict=False):
            ahead += season[last_known(origins, leads, period)]
        return ahead

    def __str__(self) -> str:
        named = (f"{name}={value:.3g}" for name, value in zip("αβγδφ", self.parameters.round(4), strict=True))
        return f"Holt-Winters({', '.join(named)})"
