"""Fits the models, replays their forecasts over the history, and learns weights and intervals from the errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.forecast.arima import Arima
from linkdrift_core.forecast.combination import RULES, average
from linkdrift_core.forecast.farima import Farima
from linkdrift_core.forecast.holt_winters import HoltWinters
from linkdrift_core.forecast.model import History, Model

SINGLE_MODELS = ("holt-winters", "arima", "farima")

# The share of the history after the burn-in that is kept from the first fit, to weigh the models on.
_HELD_OUT = 0.4
# Leads are tested up to this share of the history after the burn-in.
_TESTABLE = 0.25
_MAX_ORIGINS = 1200
# Weights and intervals are learnt at leads this far apart, and interpolated between.
_LEAD_RATIO = 1.6
# With fewer forecasts than this to judge by, the weights stay equal.
_FEWEST_CASES = 20
# Of an interval's mean side. A few weeks may hold surprises in one direction only, which is no promise about the other.
_LEAST_SIDE = 0.75


@dataclass(frozen=True)
class Ensemble:
    history: History
    models: dict[str, Model]
    paths: Floats  # by lead and model, to one period past the horizon
    leads: Ints  # those that were tested
    origins: Ints
    replayed: Floats  # by origin, lead and model
    held_out: int  # the first value that the replayed models had not been fitted to

    @classmethod
    def fit(cls, history: History, names: tuple[str, ...], horizon: int) -> Self:
        usable = len(history) - history.burn_in
        half_day = history.periods[0] // 2 if history.periods else 1
        reach = max(1, min(max(horizon, half_day), int(_TESTABLE * usable)))
        leads = np.unique(np.minimum(np.ceil(_LEAD_RATIO ** np.arange(30)), reach)).astype(np.int64)
        held_out = len(history) - int(_HELD_OUT * usable)
        early = {name: _fit(name, history.head(held_out), leads) for name in names}
        origins = np.arange(history.burn_in - 1, len(history) - 1, usable // _MAX_ORIGINS + 1)
        replayed = np.stack([model.predict(history.values, origins, leads) for model in early.values()], axis=-1)
        models = {name: model.refit(history) for name, model in early.items()}
        origin, ahead = np.array([len(history) - 1]), np.arange(1, horizon + history.burn_in + 1)
        paths = np.column_stack([model.predict(history.values, origin, ahead)[0] for model in models.values()])
        return cls(history, models, paths, leads, origins, replayed, held_out)

    def weights(self, rule: str) -> Floats:
        """For each tested lead, an intercept and a weight per model, from forecasts made out of sample."""
        actual = self._at_targets(np.where(self.history.seen, self.history.values, np.nan))
        rows = []
        for j in range(len(self.leads)):
            cases = np.isfinite(actual[:, j]) & (self.origins >= self.held_out - 1)
            weigh = RULES[rule] if cases.sum() >= _FEWEST_CASES else average
            rows.append(weigh(self.replayed[cases, j], actual[cases, j]))
        return np.array(rows)

    def errors(self, weights: Floats, actual: Floats) -> Floats:
        """Of the weighted forecasts, by origin and tested lead; NaN where `actual` is, or has ended."""
        return self._at_targets(actual) - _weigh(self.replayed, weights)

    def path(self, weights: Floats) -> Floats:
        """The weighted forecast, from the last value on."""
        leads = np.arange(1, len(self.paths) + 1)
        by_lead = np.column_stack([np.interp(leads, self.leads, column) for column in weights.T])
        values = self.history.values
        # A model that runs away is stopped as far outside the history's range as that range is wide.
        path = np.clip(_weigh(self.paths, by_lead), values.min() - np.ptp(values), values.max() + np.ptp(values))
        return np.append(values[-1], path)

    def margins(self, errors: Floats, coverage: float) -> tuple[Floats, Floats]:
        """How far an interval reaches below and above the forecast, at each tested lead."""
        tail = (1 - coverage) / 2
        margins = np.zeros((2, len(self.leads)))
        usable = np.count_nonzero(self.history.seen[self.history.burn_in :])
        for j, lead in enumerate(self.leads):
            known = errors[np.isfinite(errors[:, j]), j]
            if len(known):
                # Overlapping forecasts share their errors. Few independent ones call for Student's wider quantile.
                independent = max(3, min(len(known), usable / lead))
                widening = stdtrit(independent, tail) / ndtri(tail) * np.sqrt(1 + 1 / independent)
                margins[:, j] = np.quantile(known, [tail, 1 - tail], method="weibull") * [-widening, widening]
        margins = np.maximum(margins, _LEAST_SIDE * margins.mean(axis=0)) * self._unrest(errors, margins.max(axis=0))
        below, above = (isotonic_regression(np.maximum(side, 0)).x for side in margins)
        return below, above

    def _unrest(self, errors: Floats, cap: Floats) -> float:
        """How many times larger than usual the errors have lately been; at least one, because calm is no promise."""
        known = np.isfinite(errors)
        sizes = np.minimum(np.abs(errors), cap)[known]
        if not sizes.any():
            return 1.0
        targets = (self.origins[:, None] + self.leads)[known]
        half_life = min(self.history.periods, default=len(self.history))
        return max(1.0, np.average(sizes, weights=0.5 ** ((targets.max() - targets) / half_life)) / sizes.mean())

    def _at_targets(self, values: Floats) -> Floats:
        return np.append(values, np.full(self.leads[-1], np.nan))[self.origins[:, None] + self.leads]


def _fit(name: str, history: History, leads: Ints) -> Model:
    if name == "holt-winters":
        return HoltWinters.fit(history, leads[::-2][::-1])
    return Arima.fit(history) if name == "arima" else Farima.fit(history)


def _weigh(forecasts: Floats, weights: Floats) -> Floats:
    return weights[:, 0] + np.sum(forecasts * weights[:, 1:], axis=-1)
