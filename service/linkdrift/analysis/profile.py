"""A fitted model as a `[[profiles]]` table of the service's settings."""

import glob
import math
from typing import Any

from linkdrift.ingest.files import Series
from linkdrift.model.times import DAY, HOUR, MINUTE, format_duration
from linkdrift_core.seasonal import ModelFit

# Hourly means say little of a memory much below an hour, and one above a day is the trend's business.
_AR_MEMORY = (15 * MINUTE, DAY)
# A few quiet weeks often fit a trend that never moves, but a baseline that runs for years must.
_TREND_DRIFT = (0.05, 10.0)


def matching(series: Series) -> dict[str, Any]:
    """The patterns that fit this series and no other."""
    return {"links": [glob.escape(series.link)], "metrics": [glob.escape(series.metric)]}


def _memory(a1: float, a2: float) -> float:
    """The time in which the autocorrelation of an hourly AR(2) first falls to 1/e."""
    previous, current = 1.0, a1 / (1 - a2)
    for hour in range(_AR_MEMORY[1] // HOUR):
        if current <= 1 / math.e:
            within = math.log(previous * math.e) / math.log(previous / current) if current > 0 else 0
            return max(HOUR * (hour + within), _AR_MEMORY[0])
        previous, current = current, a1 * current + a2 * previous
    return _AR_MEMORY[1]


def baseline_shape(fit: ModelFit) -> dict[str, Any]:
    """The settings that stand for a model with a first-order daily trend and a second-order AR part."""
    a1, a2 = fit.ar
    ar_variance = fit.variances["ar"] / ((1 - a2**2) * (1 - (a1 / (1 - a2)) ** 2))
    drift = math.sqrt(fit.variances["trend"] / ar_variance)
    return {
        "ar_memory": format_duration(round(_memory(a1, a2) / MINUTE) * MINUTE),
        "trend_drift": round(min(max(drift, _TREND_DRIFT[0]), _TREND_DRIFT[1]), 2),
    }
