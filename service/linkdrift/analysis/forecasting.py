"""Forecasts with real times and capacities, for both `linkdrift forecast` and the API."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from linkdrift.ingest.files import Series
from linkdrift.ingest.files.units import Measure, parse_unit
from linkdrift.model.batch import BYTES
from linkdrift.model.calendar import localise
from linkdrift.model.capacity import Status
from linkdrift.model.documents import TimeText
from linkdrift.model.errors import InputError
from linkdrift.model.fill_wording import DatedFill
from linkdrift.model.times import DAY, HOUR, SECOND, format_duration, format_time, parse_duration
from linkdrift_core.arrays import Floats, Ints

# The core's `MODELS`, spelled out so that `--help` need not load it.
ForecastModel = Literal["auto", "average", "ols", "erls", "mse", "holt-winters", "arima", "farima"]

LONGEST_HORIZON = 365 * DAY
# Past either of these, points are averaged into longer steps, which bounds the answer's size and the memory used.
_MOST_AHEAD = 50_000
_MOST_HISTORY = 1_000_000
_COARSENINGS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)
_CAPACITY = re.compile(r"(\d{1,30}\.?\d{0,30}(?:[eE]\+?\d\d?)?)\s*(.*)", re.ASCII)


@dataclass(frozen=True)
class ForecastRequest:
    horizon: int
    model: ForecastModel = "auto"
    coverage: float = 0.95
    timezone: str = "UTC"
    full: float | None = None  # the value at which the link counts as full


@dataclass(frozen=True, slots=True)
class ForecastPoint:
    time: TimeText
    expected: float
    lower: float
    upper: float


@dataclass(frozen=True, slots=True)
class FillTimes:
    threshold: Annotated[float, Field(description="What counts as full, in the unit of the points.")]
    expected: Annotated[TimeText | None, Field(description="The day on which the busy level reaches it.")]
    possible: Annotated[TimeText | None, Field(description="The earliest such day.")]
    searched_until: Annotated[TimeText, Field(description="The day until which it is clear, or not expected.")]
    latest: TimeText | None
    status: Status
    summary: str

    @classmethod
    def of(cls, threshold: float, fill: DatedFill, newest: int) -> Self:
        dates, until = fill.dates, fill.searched_until or format_time(newest)
        possible = None if fill.status == "clear" else dates.earliest
        return cls(threshold, dates.expected, possible, until, dates.latest, fill.status, fill.phrase)


@dataclass(frozen=True)
class Outlook:
    model: str
    components: Annotated[dict[str, float], Field(description="Each fitted model, and its weight at the horizon.")]
    coverage: float
    step_seconds: float
    notes: list[str]
    fill: Annotated[FillTimes | None, Field(description="Null where no capacity is known.")]
    points: list[ForecastPoint]


def parse_horizon(text: str) -> int:
    horizon = parse_duration(text)
    if not SECOND <= horizon <= LONGEST_HORIZON:
        raise InputError(f"the horizon must be from 1s to {format_duration(LONGEST_HORIZON)}")
    return horizon


def parse_capacity(text: str) -> tuple[float, Measure]:
    match = _CAPACITY.fullmatch(text.strip())
    measure = (parse_unit(match[2].replace("g", "G", 1)) if match[2] else Measure()) if match else None
    if not match or not measure or measure.period not in (0, 1) or not float(match[1]):
        raise InputError(f"--capacity takes a positive rate such as 10G, 400Mbit/s or 1e9, not {text[:40]!r}")
    return float(match[1]) * measure.factor, measure


def check_saturation(saturation: float) -> None:
    if not 0 < saturation <= 1:
        raise InputError("--saturation must be above 0, and at most 1")


def history_wanted(step: int, horizon: int) -> int:
    from linkdrift_core.forecast import useful_history

    return round(useful_history(step / SECOND, max(horizon, step) / SECOND) * SECOND)


class BinnedHistory:
    """A series from `first` to `last` on a regular grid, gathered piece by piece."""

    def __init__(self, first: int, last: int, step: int, horizon: int) -> None:
        span = min(last - first, history_wanted(step, horizon))
        least = max(span / _MOST_HISTORY, horizon / _MOST_AHEAD)
        self.step = next((step * n for n in _COARSENINGS if step * n >= least), HOUR)
        self.last, self._own_step = last, step
        self._sums, self._counts = np.zeros((2, span // self.step + 1))

    def add(self, times: Ints, values: Floats) -> None:
        back = (self.last - times + self._own_step // 2) // self.step
        usable = np.isfinite(values) & (back >= 0) & (back < len(self._sums))
        np.add.at(self._sums, back[usable], values[usable])
        np.add.at(self._counts, back[usable], 1.0)

    def add_hours(self, ends: Ints, means: Floats, before: int) -> None:
        """Each mean stands for every step of its hour, up to the time from which there are points."""
        times = ends[:, None] - np.arange(0, HOUR, self.step)
        self.add(times.ravel(), np.where(times < before, means[:, None], np.nan).ravel())

    def forecast(self, request: ForecastRequest, fill: FillTimes | None = None) -> Outlook:
        from linkdrift_core.forecast import forecast

        values = (self._sums / np.where(self._counts > 0, self._counts, np.nan))[::-1]
        steps = -(-request.horizon // self.step)
        times = self.last + self.step * np.arange(1 - len(values), steps + 1)
        offsets = 0 if request.timezone == "UTC" else localise(times - times % HOUR, request.timezone, None)[0]
        result = forecast(
            values,
            self.step / SECOND,
            steps,
            model=request.model,
            coverage=request.coverage,
            utc_offsets=offsets / SECOND,
        )
        notes = list(result.notes)
        if self.step != self._own_step:
            notes.append(f"each point is a mean over {format_duration(self.step)}, to keep their number down")
        rows = zip(
            times[-steps:].tolist(), *np.array([result.expected, result.lower, result.upper]).tolist(), strict=True
        )
        points = [ForecastPoint(format_time(time), *band) for time, *band in rows]
        return Outlook(result.model, result.components, request.coverage, self.step / SECOND, notes, fill, points)


def forecast_series(series: Series, request: ForecastRequest) -> Outlook:
    """The forecast for a series of a file."""
    if series.start is None or series.step is None:
        raise InputError("a forecast needs a column of times")
    history = BinnedHistory(series.start, int(series.axis[-1]), series.step, request.horizon)
    history.add(series.axis.astype(np.int64), series.values)
    return history.forecast(request, _fill_of(series, series.step, request.full) if request.full else None)


def _fill_of(series: Series, step: int, threshold: float) -> FillTimes:
    from linkdrift_core.capacity.series import series_fill

    fill, last_day = series_fill(series.axis.astype(np.int64), series.values, step, threshold)
    return FillTimes.of(threshold, DatedFill.of(fill.item(), last_day), int(series.axis[-1]))


def capacity_of(series: Series, listed_bps: float | None, given: tuple[float, Measure] | None) -> float | None:
    """In the series' own unit. A capacity in packets is for that metric, and any other is for traffic."""
    if listed_bps and series.metric == BYTES:
        return listed_bps / 8 / series.to_rate
    if not given or series.metric != ("packets" if given[1].base == "packets" else BYTES):
        return None
    amount, measure = given
    return amount / (8 if measure.base in ("", "bits") else 1) / series.to_rate
