"""The period of a report, from its start or its length, and its end."""

from typing import Annotated

from fastapi import Query

from linkdrift.api.dependencies import check_span
from linkdrift.api.schemas import check_order
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError
from linkdrift.model.times import parse_duration
from linkdrift.runtime import Service
from linkdrift.settings import Settings

Last = Annotated[str | None, Query(max_length=40, description="In place of `start`: as in `30m`, `12h` or `1w`.")]


async def period_of(
    runtime: Service, settings: Settings, start: int | None, end: int | None, last: str | None, usual: int
) -> tuple[int, int]:
    """By default it ends at the newest point, and is of the usual length."""
    check_order(start, end)
    if last and start is not None:
        raise InputError("give either start or last")
    length = parse_duration(last) if last else usual
    if end is None:
        end = max(start or 0, (await runtime.overview()).newest or wall_clock())
    start = max(end - length, 0) if start is None else start
    check_span(end - start, settings)
    return start, end
