"""Which links fill first, and which bundles could not lose a member."""

import base64
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from fastapi import APIRouter, Query
from pydantic import Field

from linkdrift.api.access import READ
from linkdrift.api.dependencies import LabelFilter, Link, LinkFilter, Paging, RuntimeDep
from linkdrift.api.schemas import Json, Unreachable
from linkdrift.model.batch import BYTES
from linkdrift.model.capacity import CapacityQuery, LinkCapacity, Order, Place, Status
from linkdrift.model.documents import TimeText
from linkdrift.model.errors import InputError, NotFoundError
from linkdrift.model.times import DAY, format_time, parse_duration
from linkdrift.runtime.partial import gaps
from linkdrift.store.history.hours import merge

router = APIRouter(tags=["forecasts"], dependencies=[READ])


@dataclass(frozen=True, slots=True)
class Capacities:
    links: list[LinkCapacity]
    counts: dict[Status, int]
    next_cursor: str | None
    unreachable: Unreachable


@dataclass(frozen=True, slots=True)
class PastDay:
    day: Annotated[TimeText, Field(description="Its start, in UTC.")]
    mean_bps: float
    busy_hour_bps: Annotated[float, Field(description="The mean of its busiest hour.")]
    peak_bps: Annotated[float, Field(description="Its highest rate, at the link's own step.")]


@dataclass(frozen=True, slots=True)
class Past:
    link: str
    capacity_bps: Annotated[float | None, Field(description="Today's.")]
    days: list[PastDay]
    unreachable: Unreachable


def _cursor_of(place: Place) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(place)).decode()


def _place_of(cursor: str) -> Place:
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor), type=Place)
    except (ValueError, msgspec.DecodeError):
        raise InputError("cursor: give the next_cursor of the page before, as it came") from None


@router.get("/api/v1/capacity", response_model=Capacities)
async def list_capacity(
    runtime: RuntimeDep,
    paging: Paging,
    labels: LabelFilter,
    link: LinkFilter = None,
    search: Annotated[str, Query(max_length=1024, description="Words in the name or alias, in any case.")] = "",
    bundle: Annotated[str, Query(description="Only the links of this bundle.")] = "",
    status: Annotated[list[Status] | None, Query(description="Only these; `counts` still has all.")] = None,
    within: Annotated[
        str | None, Query(max_length=40, description="Only those that are full or expected to be by then, as in `30d`.")
    ] = None,
    sort: Annotated[
        Order, Query(description="With `redundancy`, only bundles' links; `status` and `within` are then the bundle's.")
    ] = "fills",
) -> Json:
    """Each link's busy level and the range of days in which it fills, the soonest first."""
    query = CapacityQuery(
        link=link,
        search=search,
        labels=labels,
        bundle=bundle,
        statuses=tuple(status or ()),
        within=None if within is None else parse_duration(within),
        order=sort,
        after=_place_of(paging.cursor) if paging.cursor else None,
        limit=paging.limit + 1,
    )
    table = await runtime.capacity(query)
    page = table.links[: paging.limit]
    cursor = _cursor_of((table.ranks[len(page) - 1], page[-1].link)) if len(table.links) > len(page) else None
    return Json(Capacities(page, table.counts, cursor, gaps()))


@router.get("/api/v1/capacity/history", response_model=Past)
async def read_past(runtime: RuntimeDep, link: Link) -> Json:
    """A link's traffic day by day, oldest first, for up to two years. The last day may not be over."""
    if not (series := await runtime.find(link, BYTES)):
        raise NotFoundError(f"there is no link {link[:100]!r} with the metric bytes")
    hours = await runtime.hours(link, BYTES)
    days = merge([hours], DAY)
    starts = days["time"] - DAY
    busiest = np.maximum.reduceat(hours["mean"], hours["time"].searchsorted(starts, "right"))
    rates = (8 * np.array([days["mean"], busiest, days["peak"]])).T.tolist()
    past = [PastDay(format_time(start), *each) for start, each in zip(starts.tolist(), rates, strict=True)]
    return Json(Past(link, series.capacity_bps, past, gaps()))
