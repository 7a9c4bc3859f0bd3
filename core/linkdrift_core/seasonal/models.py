"""The family of hourly models, and each one's state-space form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.constants import DAYS_PER_WEEK, HOURS_PER_DAY
from linkdrift_core.errors import InputError
from linkdrift_core.seasonal.statespace import Layout, Parameters

_THURSDAY = 4  # days from a Sunday to 1 January 1970
# The paper's starting variances, here for a series of variance 1.
START_VARIANCE = {"trend": 1.0, "weekday": 1.0, "intraday": 10.0, "ar": 1.0}


class Calendar(NamedTuple):
    """One entry per point."""

    hours: Ints  # on the local clock, from 1970; an hour is skipped or repeated when the clocks change
    holiday: Bools


@dataclass(frozen=True)
class Model:
    daily_trend: bool  # or hourly
    trend_order: int
    weekday: bool
    ar_order: int

    @property
    def name(self) -> str:
        trend = f"{'T' if self.daily_trend else 't'}({self.trend_order})"
        return trend + "+D" * self.weekday + "+s" + f"+c({self.ar_order})" * (self.ar_order > 0)

    @property
    def orders(self) -> dict[str, int]:
        """The size of each part's state."""
        orders = {
            "trend": self.trend_order,
            "weekday": (DAYS_PER_WEEK - 1) * self.weekday,
            "intraday": HOURS_PER_DAY - 1,
        }
        return {part: order for part, order in (orders | {"ar": self.ar_order}).items() if order}

    def layout(self, calendar: Calendar, start_level: float) -> Layout:
        count = len(calendar.hours)
        # Clocks that go back by more than an hour stand still until they have caught up.
        steps, hours = np.arange(count), np.maximum.accumulate(calendar.hours)
        days = hours // HOURS_PER_DAY
        ticks = {"trend": days if self.daily_trend else steps, "weekday": days, "intraday": hours, "ar": steps}
        clocks = {part: ticks[part] - ticks[part][0] for part in self.orders}
        reads = {part: np.eye(order)[clocks[part] % order] for part, order in self.orders.items()}
        if self.weekday:
            # A holiday reads last Sunday's value. On a Saturday that has left the state, as minus the sum of the rest.
            since_sunday = (days + _THURSDAY) % DAYS_PER_WEEK
            sunday = np.eye(DAYS_PER_WEEK - 1)[(clocks["weekday"] - since_sunday) % (DAYS_PER_WEEK - 1)]
            sunday[since_sunday == DAYS_PER_WEEK - 1] = -1
            reads["weekday"][calendar.holiday] = sunday[calendar.holiday]
        sizes = list(self.orders.values())
        return Layout(
            bounds=np.cumsum([0, *sizes]),
            clocks=np.column_stack(list(clocks.values())),
            design=np.hstack(list(reads.values())),
            start_mean=np.repeat([start_level * (part == "trend") for part in self.orders], sizes),
            start_variance=np.repeat([START_VARIANCE[part] for part in self.orders], sizes),
        )

    def parameters(self, noise: float, system: Floats, ar: Floats) -> Parameters:
        trend = (1.0,) if self.trend_order == 1 else (2.0, -1.0)
        seasons = np.full((DAYS_PER_WEEK - 1) * self.weekday + HOURS_PER_DAY - 1, -1.0)
        return Parameters(np.concatenate([trend, seasons, ar]), system, noise)


def ar_from_partials(partials: Floats) -> Floats:
    """AR coefficients from partial autocorrelations; any inside (−1, 1) give a stationary process.

    >>> ar_from_partials(np.array([0.7, -0.2])).round(6).tolist()
    [0.84, -0.2]
    """
    coefficients = np.empty(0)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


_PAPERS = [Model(True, order, True, ar) for ar in (1, 2) for order in (1, 2)] + [
    Model(daily, order, weekday, 0) for weekday in (True, False) for daily in (True, False) for order in (1, 2)
]
MODELS = tuple(model.name for model in _PAPERS)
_BY_NAME = {
    model.name: model for model in (Model(bool(d), t + 1, bool(w), ar) for d, t, w, ar in np.ndindex(2, 2, 2, 3))
}


def model_named(name: str) -> Model:
    """Any of the paper's twelve models, or another choice of their parts."""
    model = _BY_NAME.get(name.replace(" ", ""))
    if model is None:
        raise InputError(f"unknown model {name[:40]!r}: write it as T(1)+D+s+c(2), where D and c may be left out")
    return model
