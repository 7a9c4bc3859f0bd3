"""From a file's series to its hourly decomposition and its profile."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from linkdrift.analysis.profile import baseline_shape, matching
from linkdrift.ingest.files import Series
from linkdrift.model.calendar import localise
from linkdrift.model.config import holiday_calendar
from linkdrift.model.errors import InputError
from linkdrift.model.times import HOUR, format_duration
from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.seasonal import MODELS, Decomposition, decompose
from linkdrift_core.seasonal.weekdays import weekdays_may_differ

# The service's baseline has a random-walk trend and an AR part, whichever model wins here.
_LIKE_THE_SERVICE = "T(1)+D+s+c(2)"


@dataclass(frozen=True)
class SeriesDecomposition:
    starts: Ints  # of each hour
    means: Floats
    result: Decomposition
    profile: dict[str, Any]


def hourly_means(series: Series, timezone: str) -> tuple[Ints, Floats]:
    """The start of each local hour, and the mean of the points whose times fall in it."""
    if not series.timed or series.step is None:
        raise InputError("days and weeks need a column of times, and this file has only an index")
    if series.step > HOUR:
        raise InputError(f"the model needs a point at least every hour, not every {format_duration(series.step)}")
    times = series.axis.astype(np.int64)
    offset = localise(times[:1], timezone, None)[0][0]
    first = times[0] - (times[0] + offset) % HOUR
    hours, known = (times - first) // HOUR, np.isfinite(series.values)
    size = int(hours[-1]) + 1
    counts = np.bincount(hours[known], minlength=size)
    means = np.bincount(hours[known], series.values[known] / counts[hours[known]], size)
    return first + HOUR * np.arange(size), np.where(counts, means, np.nan)


class Decomposer:
    def __init__(
        self, timezone: str, holidays: str | None, power: float | Literal["auto"] | None, models: Sequence[str] | None
    ) -> None:
        self._timezone, self._power, self._models = timezone, power, models or MODELS
        self._holidays = holidays.upper() if holidays else None
        if self._holidays:
            try:
                holiday_calendar(self._holidays)
            except ValueError as error:
                raise InputError(str(error)) from None

    def analyse(self, series: Series) -> SeriesDecomposition:
        starts, means = hourly_means(series, self._timezone)
        offsets, holiday = localise(starts, self._timezone, self._holidays)
        hours = (starts + offsets) // HOUR
        result = decompose(means, hours, holiday, models=self._models, power=self._power)

        shape = next((fit for fit in result.ranking if fit.model == _LIKE_THE_SERVICE), None)
        if shape is None:
            refit = decompose(means, hours, holiday, models=[_LIKE_THE_SERVICE], power=result.transform.power)
            shape = refit.ranking[0]
        weekly = weekdays_may_differ(np.where(holiday, np.nan, result.transform.apply(means)), hours)
        calendar = {"timezone": self._timezone} | ({"holidays": self._holidays} if self._holidays else {})
        return SeriesDecomposition(
            starts, means, result, matching(series) | calendar | baseline_shape(shape) | {"weekly": weekly}
        )
