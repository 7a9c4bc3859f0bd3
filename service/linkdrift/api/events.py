"""The stream of alarm changes, as server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.responses import StreamingResponse

from linkdrift.api.access import READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import ContextDep, RuntimeDep
from linkdrift.api.event_pages import POLL, EventPages
from linkdrift.model.errors import UnavailableError
from linkdrift.model.times import SECOND

router = APIRouter(tags=["alarms"])

HEARTBEAT = 15 * SECOND  # keeps proxies from closing a quiet stream
STORM_PAUSE_SECONDS = 0.5  # a storm's changes replace one another meanwhile, so that few are sent
PIECE_BYTES = 64 << 10  # each stream has its own copy of the piece that it is sending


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
    request: Request,
    context: ContextDep,
    runtime: RuntimeDep,
    cursor: Annotated[str | None, Query(description="The last event's id, to carry on after it.")] = None,
    last_event_id: Annotated[str | None, Header(description="The same, as browsers send it.")] = None,
) -> StreamingResponse:
    """Server-sent events: an `alarm` event, with the alarm as its data, each time one opens, changes or ends."""
    after = last_event_id or cursor or await runtime.cursor()
    await runtime.changes(after, limit=1)  # refuses a bad cursor while there is still a status to refuse it with
    events = _events(context, request.app.state.event_pages, after)
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _events(context: Context, pages: EventPages, after: str) -> AsyncIterator[bytes]:
    # The stream ends when the tokens change, so that the reconnection is judged by the new ones.
    auth, quiet = context.settings.auth, 0
    yield b"retry: 2000\n\n"
    while context.ready and context.settings.auth == auth:
        try:
            text, after, has_storm = await pages.after(after)
        except UnavailableError:
            return
        for first in range(0, len(text), PIECE_BYTES):
            yield text[first : first + PIECE_BYTES]
        if has_storm:
            await asyncio.sleep(STORM_PAUSE_SECONDS)
        if (quiet := 0 if text else quiet + POLL) >= HEARTBEAT:
            quiet = 0
            yield b": still here\n\n"
