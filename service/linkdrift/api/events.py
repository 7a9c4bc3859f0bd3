"""The stream of alarm changes, as server-sent events."""

from collections.abc import AsyncIterator
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, Header, Query
from fastapi.responses import StreamingResponse

from linkdrift.api.access import READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import ContextDep, RuntimeDep
from linkdrift.model.documents import AlarmDocument
from linkdrift.model.errors import UnavailableError
from linkdrift.model.times import SECOND
from linkdrift.runtime import Change

router = APIRouter(tags=["alarms"])

STREAM_POLL = SECOND  # how soon a stream notices that the service is stopping
HEARTBEAT = 15 * SECOND  # keeps proxies from closing a quiet stream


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
