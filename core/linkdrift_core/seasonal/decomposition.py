"""Hourly traffic as trend + day of week + intraday + AR + noise, with the model chosen by AIC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core._series import varying_series
from linkdrift_core.arrays import Floats
from linkdrift_core.constants import HOURS_PER_DAY
from linkdrift_core.errors import InputError
from linkdrift_core.seasonal.diagnostics import Diagnostics, diagnose
from linkdrift_core.seasonal.fitting import Fitted, fit_model
from linkdrift_core.seasonal.models import MODELS, Calendar, model_named
from linkdrift_core.seasonal.statespace import smooth
from linkdrift_core.seasonal.transform import BoxCox

LEAST_HOURS = 2 * HOURS_PER_DAY  # the first day only fills the intraday part
MOST_HOURS = 3 * 366 * HOURS_PER_DAY  # the smoother keeps a covariance of 9 KB for each
POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # the likelihood is too flat to tell finer ones apart
POWER_MODEL = "T(1)+D+s+c(1)"  # quick to fit, and seldom far from the best


class Component(NamedTuple):
    """One entry per hour, on the transformed scale, given all the data."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class ModelFit:
    """The likelihood and the variances are those of the transformed series."""

    model: str
    log_likelihood: float
    aic: float
    variances: dict[str, float]  # `noise`, then each component's system noise
    ar: tuple[float, ...]


@dataclass(frozen=True)
class Decomposition:
    ranking: tuple[ModelFit, ...]  # by AIC; all that follows is from the first
    transform: BoxCox
    components: dict[str, Component]  # `trend` and `intraday`, with `weekday` and `ar` if the model has them
    fitted: Floats  # their sum, back in the series' own unit
    residuals: Floats  # the transformed series less their sum; NaN in a gap
    innovations: Floats  # each hour's error of prediction over its standard deviation; NaN in a gap
    diagnostics: Diagnostics  # of the innovations after the first day


def _calendar(count: int, hours: ArrayLike | None, holiday: ArrayLike | None) -> Calendar:
    calendar = Calendar(
        np.arange(count) if hours is None else np.asarray(hours).astype(np.int64),
        np.zeros(count, dtype=bool) if holiday is None else np.asarray(holiday, dtype=bool),
    )
    if calendar.hours.shape != (count,) or calendar.holiday.shape != (count,):
        raise InputError("`hours` and `holiday` need one entry for each value")
    if np.abs(np.diff(calendar.hours) - 1).max() > HOURS_PER_DAY:
        raise InputError("`hours` must follow one another, but for changes of the clocks: mark a gap with NaN")
    return calendar


class _Prepared(NamedTuple):
    transform: BoxCox
    centre: float
    spread: float
    values: Floats  # transformed, then standardised


def _prepare(series: Floats, power: float) -> _Prepared:
    transform = BoxCox.suited_to(series, power)
    values = transform.apply(series)
    centre, spread = float(np.nanmean(values)), float(np.nanstd(values))
    return _Prepared(transform, centre, spread, (values - centre) / spread)


def _summary(fitted: Fitted, data: _Prepared) -> ModelFit:
    model, (coefficients, system, noise) = fitted.model, fitted.parameters
    likelihood = float(fitted.log_likelihood - np.sum(~np.isnan(data.values)) * np.log(data.spread))
    names = ("noise", *model.orders)
    variances = {name: float(v) * data.spread**2 for name, v in zip(names, (noise, *system), strict=True)}
    ar = tuple(coefficients[len(coefficients) - model.ar_order :].tolist())
    return ModelFit(model.name, likelihood, 2 * (len(variances) + len(ar) - likelihood), variances, ar)


def _chosen_power(series: Floats, calendar: Calendar, power: float | Literal["auto"] | None) -> float:
    if power is not None and power != "auto":
        return power
    if np.nanmin(series) < 0:
        return 1.0

    def aic(candidate: float) -> float:
        data = _prepare(series, candidate)
        return _summary(fit_model(data.values, calendar, model_named(POWER_MODEL)), data).aic

    return min(POWERS, key=aic) if power == "auto" else 0.0


def decompose(
    values: ArrayLike,
    hours: ArrayLike | None = None,
    holiday: ArrayLike | None = None,
    *,
    models: Sequence[str] = MODELS,
    power: float | Literal["auto"] | None = None,
) -> Decomposition:
    """Fit each model to hourly means by maximum likelihood, and smooth with the one of least AIC. NaN is a gap.

    - `hours`: each value's hour on the local clock, as `datetime64[h]` or a count from 1970. By default the series
      starts at midnight.
    - `holiday`: true for the hours of a day that counts as a Sunday.
    - `power`: of the Box-Cox transform. By default 0, the logarithm, or 1 if a value is negative; `auto` takes the
      likeliest.

    >>> hour = np.arange(24 * 14)
    >>> traffic = np.exp(np.sin(hour * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, len(hour)))
    >>> result = decompose(traffic, models=["T(1)+s"])
    >>> round(float(result.components["intraday"].mean[6]), 1)
    1.0
    """
    series = varying_series(values, LEAST_HOURS, "hours")
    if len(series) > MOST_HOURS:
        raise InputError(f"the series is too long: {len(series)} hours, and the most is {MOST_HOURS}")
    if not models:
        raise InputError("name at least one model")
    family = dict.fromkeys(map(model_named, models))
    calendar = _calendar(len(series), hours, holiday)
    data = _prepare(series, _chosen_power(series, calendar, power))

    fits = sorted((fit_model(data.values, calendar, model) for model in family), key=lambda f: _summary(f, data).aic)
    best = fits[0]
    smoothed = smooth(data.values, best.layout, best.parameters)
    components = {
        part: Component(data.spread * mean + data.centre * (part == "trend"), data.spread * np.sqrt(variance))
        for part, mean, variance in zip(best.model.orders, smoothed.means, smoothed.variances, strict=True)
    }
    total = data.spread * smoothed.means.sum(axis=0) + data.centre
    second_day = np.flatnonzero(~np.isnan(series))[HOURS_PER_DAY]
    return Decomposition(
        ranking=tuple(_summary(fit, data) for fit in fits),
        transform=data.transform,
        components=components,
        fitted=data.transform.invert(total),
        residuals=data.transform.apply(series) - total,
        innovations=smoothed.innovations,
        diagnostics=diagnose(smoothed.innovations[second_day:]),
    )
