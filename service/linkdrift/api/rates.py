"""Rates over time on one grid: of several series side by side, and of all that enters and leaves a device."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from pydantic import Field

from linkdrift.analysis.estimates.means import Buckets, read_means, whole_sum
from linkdrift.api.access import READ
from linkdrift.api.dependencies import RuntimeDep
from linkdrift.api.discovery import all_ports
from linkdrift.api.schemas import GivenTime, Json, Unreachable, check_order
from linkdrift.engine.results import SeriesView
from linkdrift.model.batch import BYTES
from linkdrift.model.documents import TimeText
from linkdrift.model.errors import NotFoundError
from linkdrift.model.ports import DIRECTIONS, PortFilter
from linkdrift.model.times import SECOND, format_time
from linkdrift.runtime.partial import gaps

router = APIRouter(tags=["ports"], dependencies=[READ])

MOST_LINKS, MOST_METRICS = 128, 8

Moment = Annotated[GivenTime, Query(description="RFC 3339, or Unix seconds.")]
BucketCount = Annotated[int, Query(ge=1, le=2000, description="At most; none is shorter than a step.")]
Ends = Annotated[list[TimeText], Field(description="Each bucket's end.")]


@dataclass(frozen=True, slots=True)
class SeriesRates:
    link: str
    metric: str
    alias: str
    capacity_bps: float | None
    rates: Annotated[list[float | None], Field(description="Each bucket's mean, per second, like `expected`.")]
    expected: list[float | None]
    scores: Annotated[list[float | None], Field(description="Each bucket's highest.")]


@dataclass(frozen=True, slots=True)
class Rates:
    times: Ends
    bucket_seconds: float
    series: list[SeriesRates]
    unreachable: Unreachable


@dataclass(frozen=True, slots=True)
class Balance:
    times: Ends
    bucket_seconds: float
    in_bps: Annotated[list[float | None], Field(description="Null where a port's points are missing, like `out_bps`.")]
    out_bps: list[float | None]
    ports: Annotated[int, Field(description="That were added up: those that repeat no others.")]
    unreachable: Unreachable


@router.get("/api/v1/rates", response_model=Rates)
async def read_rates(
    runtime: RuntimeDep,
    link: Annotated[list[str], Query(max_length=MOST_LINKS, description="Once for each link.")],
    start: Moment,
    end: Moment,
    metric: Annotated[list[str] | None, Query(max_length=MOST_METRICS, description="Likewise; else `bytes`.")] = None,
    buckets: BucketCount = 360,
) -> Json:
    """Each metric of each link, as means over the same spans of time. Those that do not exist are left out."""
    check_order(start, end)
    names = dict.fromkeys((name, each) for name in link for each in metric or [BYTES])
    found = [each for each in await runtime.find_all(list(names)) if each]
    grid, series = Buckets.over(found, start, end, buckets), []
    for each in found:
        rates, expected, scores = await read_means(runtime, each, grid)
        figures = rates.tolist(), expected.tolist(), scores.round(2).tolist()
        series.append(SeriesRates(each.link, each.metric, each.alias, each.capacity_bps, *figures))
    return Json(Rates(_ends(grid), grid.width / SECOND, series, gaps()))


@router.get("/api/v1/balance", response_model=Balance)
async def read_balance(
    runtime: RuntimeDep,
    device: Annotated[str, Query(min_length=1, description="The device's exact name.")],
    start: Moment,
    end: Moment,
    buckets: BucketCount = 360,
) -> Json:
    """What entered a device and what left it, over time."""
    check_order(start, end)
    ports = await all_ports(runtime, PortFilter(device=device))
    if not (ports or gaps()):
        raise NotFoundError(f"no device is named {device[:100]!r}")
    counted = [port.port for port in ports if not port.standing.repeats]
    sides: list[list[SeriesView]] = []
    for direction in DIRECTIONS:
        sides.append([each for each in await runtime.find_all([(f"{p}:{direction}", BYTES) for p in counted]) if each])
    grid, sums = Buckets.over([*sides[0], *sides[1]], start, end, buckets), []
    for side in sides:
        rates = [(await read_means(runtime, each, grid)).rates for each in side]
        sums.append((8 * whole_sum(np.reshape(rates, (len(side), grid.size)))).tolist())
    return Json(Balance(_ends(grid), grid.width / SECOND, sums[0], sums[1], len(counted), gaps()))


def _ends(grid: Buckets) -> list[str]:
    return list(map(format_time, grid.ends.tolist()))
