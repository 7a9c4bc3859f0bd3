"""Alarms: the list, one alarm, what an operator does to one, and the stream of changes."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Depends, Header, Query
from fastapi.responses import StreamingResponse

from linkdrift.api.access import ADMIN, READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import ContextDep, LabelFilter, LinkFilter, MetricFilter, Paging, RuntimeDep, Time
from linkdrift.api.schemas import Json, Unreachable, check_order
from linkdrift.engine.commands import AcceptAsNormal, Acknowledge
from linkdrift.model.alarm import Alarm
from linkdrift.model.clock import wall_clock
from linkdrift.model.documents import AlarmDocument
from linkdrift.model.errors import InputError, NotFoundError, UnavailableError
from linkdrift.model.times import SECOND
from linkdrift.runtime import AlarmFilter, Change, Service
from linkdrift.runtime.partial import gaps
from linkdrift.settings import Severity

router = APIRouter(tags=["alarms"])

STREAM_POLL = SECOND  # how soon a stream notices that the service is stopping
HEARTBEAT = 15 * SECOND  # keeps proxies from closing a quiet stream


@dataclass(frozen=True, slots=True)
class Alarms:
    alarms: list[AlarmDocument]
    next_cursor: str | None
    unreachable: Unreachable


async def find_alarm(runtime: Service, id: str) -> Alarm:
    if alarm := await runtime.alarm(id):
        return alarm
    raise NotFoundError(f"no alarm has the id {id[:100]!r}")


@router.get("/api/v1/alarms", response_model=Alarms, dependencies=[READ])
async def list_alarms(
    runtime: RuntimeDep,
    paging: Paging,
    labels: LabelFilter,
    state: Literal["open", "resolved", "all"] = "open",
    link: LinkFilter = None,
    metric: MetricFilter = None,
    kind: str | None = None,
    severity: Severity | None = None,
    start: Time = None,
    end: Time = None,
) -> Json:
    """Alarms, the latest start first. `start` and `end` keep those that overlap that range."""
    check_order(start, end)
    wanted = AlarmFilter(
        state=state, link=link, labels=labels, metric=metric, kind=kind, severity=severity, start=start, end=end
    )
    page = await runtime.alarms(wanted, paging.limit, paging.cursor)
    return await Json.of_many(
        len(page.alarms), lambda: Alarms([AlarmDocument.of(alarm) for alarm in page.alarms], page.next_cursor, gaps())
    )


@router.get("/api/v1/alarms/{id}", response_model=AlarmDocument, dependencies=[READ])
async def read_alarm(runtime: RuntimeDep, id: str) -> Json:
    """One alarm, open or ended."""
    return Json(AlarmDocument.of(await find_alarm(runtime, id)))


@router.post("/api/v1/alarms/{id}/acknowledge", response_model=AlarmDocument, dependencies=[ADMIN])
async def acknowledge_alarm(runtime: RuntimeDep, id: str) -> Json:
    """Mark an open alarm as seen. It stays open."""
    return await _act(runtime, Acknowledge(wall_clock(), id))


@router.delete("/api/v1/alarms/{id}/acknowledge", response_model=AlarmDocument, dependencies=[ADMIN])
async def withdraw_acknowledgement(runtime: RuntimeDep, id: str) -> Json:
    """Mark an open alarm as not seen. That also happens by itself when it turns critical."""
    return await _act(runtime, Acknowledge(wall_clock(), id, withdraw=True))


@router.post("/api/v1/alarms/{id}/new-normal", response_model=AlarmDocument, dependencies=[ADMIN])
async def accept_as_normal(runtime: RuntimeDep, id: str) -> Json:
    """End an open alarm, and take its links' present level as their baseline."""
    return await _act(runtime, AcceptAsNormal(wall_clock(), id))


async def _act(runtime: Service, command: Acknowledge | AcceptAsNormal) -> Json:
    if (await find_alarm(runtime, command.alarm)).end is not None:
        raise InputError(f"the alarm {command.alarm} has already ended")
    await runtime.submit(command)
    return await read_alarm(runtime, command.alarm)


async def _stream_slot(context: ContextDep) -> AsyncIterator[None]:
    if context.streams >= context.settings.limits.streams:
        raise UnavailableError(f"all of limits.streams, {context.settings.limits.streams}, are open")
    context.streams += 1
    try:
        yield
    finally:
        context.streams -= 1


@router.get(
    "/api/v1/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
    dependencies=[READ, Depends(_stream_slot)],
)
async def stream_events(
    context: ContextDep,
    runtime: RuntimeDep,
    cursor: Annotated[str | None, Query(description="The last event's id, to carry on after it.")] = None,
    last_event_id: Annotated[str | None, Header(description="The same, as browsers send it.")] = None,
) -> StreamingResponse:
    """Server-sent events: an `alarm` event, with the alarm as its data, each time one opens, changes or ends."""
    after = last_event_id or cursor or await runtime.cursor()
    await runtime.changes(after, limit=1)  # refuses a bad cursor while there is still a status to refuse it with
    return StreamingResponse(
        _events(context, after), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )


async def _events(context: Context, after: str) -> AsyncIterator[bytes]:
    # The stream ends when the tokens change, so that the reconnection is judged by the new ones.
    auth, quiet = context.settings.auth, 0
    yield b"retry: 2000\n\n"
    while context.ready and context.settings.auth == auth:
        try:
            changes = await context.runtime.changes(after, wait=STREAM_POLL)
        except UnavailableError:
            return
        if changes:
            after, quiet = changes[-1].cursor, 0
            yield b"".join(map(_event, changes))
        elif (quiet := quiet + STREAM_POLL) >= HEARTBEAT:
            quiet = 0
            yield b": still here\n\n"


def _event(change: Change) -> bytes:
    alarm = msgspec.json.encode(AlarmDocument.of(change.alarm))
    return b"id: %b\nevent: alarm\ndata: %b\n\n" % (change.cursor.encode(), alarm)
