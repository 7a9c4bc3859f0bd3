"""A series' next hours or months, fitted on request and away from the writer."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Response

from linkdrift.analysis.forecasting import (
    BinnedHistory,
    FillTimes,
    ForecastModel,
    ForecastRequest,
    Outlook,
    history_wanted,
    parse_horizon,
)
from linkdrift.api.access import READ
from linkdrift.api.dependencies import ContextDep, Duration, Link, Metric, RuntimeDep, SettingsDep
from linkdrift.engine.results import SeriesView
from linkdrift.model.batch import BYTES
from linkdrift.model.capacity import CapacityQuery
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError, LimitError, NotFoundError
from linkdrift.model.fill_wording import DatedFill
from linkdrift.model.names import port_of
from linkdrift.model.ports import PortFilter, Role
from linkdrift.model.times import HOUR, WEEK, format_duration
from linkdrift.runtime import Service
from linkdrift_core.forecast import warm_up

__all__ = ["router", "warm_up"]

router = APIRouter(tags=["forecasts"], dependencies=[READ])

POINTS_PER_READ = 100_000  # so that a long history holds up no other reader
_HOURS_SERVE_FROM = WEEK  # a shorter horizon is modelled point by point, and hourly means would hide their scatter

# One thread, so that forecasts can take no more than one core from ingestion.
_WORKER = ThreadPoolExecutor(1, "forecast")


@dataclass(frozen=True)
class LinkOutlook(Outlook):
    link: str
    metric: str


@router.get("/api/v1/forecast", response_model=LinkOutlook)
async def read_forecast(
    context: ContextDep,
    runtime: RuntimeDep,
    settings: SettingsDep,
    link: Link,
    metric: Metric = BYTES,
    horizon: Duration = "12h",
    model: ForecastModel = "auto",
    coverage: Annotated[float, Query(ge=0.5, le=0.999, description="Of the band from `lower` to `upper`.")] = 0.95,
    capacity_bps: Annotated[
        float | None, Query(gt=0, lt=1e30, description="In place of the link's known capacity.")
    ] = None,
) -> Response:
    """The rates that follow a series' newest point, and when the link will fill. It takes at least 12 points."""
    ahead = parse_horizon(horizon)
    if ahead > settings.limits.forecast_horizon:
        limit = format_duration(settings.limits.forecast_horizon)
        raise LimitError(f"the horizon is longer than limits.forecast_horizon, {limit}")
    if capacity_bps and metric != BYTES:
        raise InputError("capacity_bps applies only to the metric bytes")
    series = await runtime.find(link, metric)
    if not series:
        raise NotFoundError(f"there is no link {link[:100]!r} with the metric {metric[:100]!r}")
    timezone = _timezone_of(series, await _role_of(runtime, series, settings.engine), settings.engine)
    request = ForecastRequest(ahead, model, coverage, timezone)
    fill = await _fill_of(runtime, series, capacity_bps) if metric == BYTES else None
    # A new point, a backfill and a reset each change the series' newest point.
    key = series.link, series.metric, series.points, series.latest.tobytes(), request, fill
    answer = await context.forecasts.get(key, lambda: _fit(runtime, series, request, fill))
    return Response(answer, media_type="application/json")


async def _role_of(runtime: Service, series: SeriesView, config: EngineConfig) -> Role | None:
    matters = any(profile.roles for profile in config.profiles)
    ports = await runtime.ports(PortFilter(port=port_of(series.link)), "", 1) if matters else []
    return ports[0].purpose.role if ports else None


def _timezone_of(series: SeriesView, role: Role | None, config: EngineConfig) -> str:
    fitting = (each for each in config.profiles if each.covers(series.link, series.metric, series.alias, role))
    return next(fitting, config.defaults).timezone


async def _fill_of(runtime: Service, series: SeriesView, capacity_bps: float | None) -> FillTimes | None:
    """From the fleet's table, so that the two agree, whatever the horizon."""
    for link in (await runtime.capacity(CapacityQuery(link=series.link, capacity_bps=capacity_bps))).links:
        if link.full_bps:
            fill = DatedFill(link.status, link.fills, link.searched_until)
            return FillTimes.of(link.full_bps / 8, fill, int(series.latest["time"]))
    return None


async def _fit(runtime: Service, series: SeriesView, request: ForecastRequest, fill: FillTimes | None) -> bytes:
    loop, last = asyncio.get_running_loop(), int(series.latest["time"])
    start = last - history_wanted(series.step, request.horizon) if series.step else last
    points = await runtime.history(series.link, series.metric, start, last, POINTS_PER_READ)
    if not series.step or not len(points):
        raise InputError("too little history to forecast: the series has only just begun")
    first = begin = int(points["time"][0])
    if request.horizon > _HOURS_SERVE_FROM and first - start > max(HOUR, series.step):
        hours = await runtime.hours(series.link, series.metric, start + HOUR, first + HOUR - 1)
        begin = int(hours["time"].min(initial=first))
    history = BinnedHistory(begin, last, series.step, request.horizon)
    if begin < first:
        await loop.run_in_executor(_WORKER, history.add_hours, hours["time"], hours["mean"], first)
    while len(points):
        await loop.run_in_executor(_WORKER, history.add, points["time"], points["rate"])
        points = await runtime.history(series.link, series.metric, int(points["time"][-1]) + 1, last, POINTS_PER_READ)
    return await loop.run_in_executor(_WORKER, _render, series, history, request, fill)


def _render(series: SeriesView, history: BinnedHistory, request: ForecastRequest, fill: FillTimes | None) -> bytes:
    return msgspec.json.encode({"link": series.link, "metric": series.metric, **vars(history.forecast(request, fill))})
