"""What else moved: the ports that were furthest from their own baselines in a window."""

from typing import Annotated

from fastapi import APIRouter, Query

from linkdrift.api.access import READ
from linkdrift.api.alarms import find_alarm
from linkdrift.api.dependencies import ContextDep, LabelFilter, Metric, Paging, RuntimeDep, SettingsDep, Time
from linkdrift.api.periods import Last, period_of
from linkdrift.api.schemas import Json
from linkdrift.engine.results import SeriesView
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES
from linkdrift.model.errors import InputError
from linkdrift.model.moves import Move, Mover, Movers, Order, Window
from linkdrift.model.names import port_of
from linkdrift.model.times import HOUR, MINUTE, format_time
from linkdrift.runtime import Service
from linkdrift.runtime.partial import gaps

router = APIRouter(tags=["reports"], dependencies=[READ])


@router.get("/api/v1/movers", response_model=Movers)
async def list_movers(
    context: ContextDep,
    runtime: RuntimeDep,
    settings: SettingsDep,
    paging: Paging,
    labels: LabelFilter,
    start: Time = None,
    end: Time = None,
    last: Last = None,
    alarm: Annotated[str | None, Query(description="An alarm's id. The window is by default its span.")] = None,
    others: Annotated[bool, Query(description="Leave out that alarm's own ports.")] = False,
    metric: Metric = BYTES,
    order: Annotated[Order, Query(description="`change` ranks by the size of the change, up or down.")] = "strength",
) -> Json:
    """The ports that changed most against their own baselines, by default in the hour up to the newest point."""
    if others and not alarm:
        raise InputError("others goes with alarm")
    found = await find_alarm(runtime, alarm) if alarm else None
    if found and (start, end, last) == (None, None, None):
        start, end = await _span_of(runtime, found)
    start, end = await period_of(runtime, settings, start, end, last, HOUR)
    alarmed = set(map(port_of, found.links if found else ()))
    left_out = alarmed if others else set()
    window = Window(start=start, end=end, metric=metric, labels=labels, order=order)
    async with context.scanning:
        ranked = await runtime.moves(window, paging.offset + paging.limit + 1 + len(left_out))
    moves, cursor = paging.cut([move for move in ranked if port_of(move.link) not in left_out])
    views = await runtime.find_all([(move.link, metric) for move in moves])
    movers = [_mover(move, metric, view, alarmed) for move, view in zip(moves, views, strict=True)]
    return Json(Movers(format_time(start), format_time(end), movers, cursor, gaps()))


async def _span_of(runtime: Service, alarm: Alarm) -> tuple[int, int | None]:
    """From the interval that raised it, for as long as its traffic was away."""
    first = await runtime.find(alarm.links[0], alarm.metric)
    return max(alarm.start - ((first and first.step) or 5 * MINUTE), 0), alarm.recovered or alarm.end


def _mover(move: Move, metric: str, view: SeriesView | None, alarmed: set[str]) -> Mover:
    return Mover(
        port=port_of(move.link),
        link=move.link,
        metric=metric,
        alias=view.alias if view else "",
        rate=move.rate,
        expected=move.expected,
        change=move.rate - move.expected,
        ratio=move.rate / move.expected if move.expected else None,
        strength=round(move.strength, 3),
        score=round(move.score, 3),
        points=move.points,
        in_alarm=port_of(move.link) in alarmed,
    )
