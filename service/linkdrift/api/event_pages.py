"""The feed of alarm changes as pages of events, each read and encoded once for all the streams that want it."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from linkdrift.model.documents import AlarmDocument
from linkdrift.model.times import SECOND
from linkdrift.model.tools import Tools
from linkdrift.notify.reports import Amend, amended, as_they_are
from linkdrift.runtime import Change, Service
from linkdrift.store.changes import is_storm

POLL = SECOND  # how soon a stream notices that the service is stopping
_KEPT_PAGES = 8
_KEPT_SECONDS = 5.0


class EventPage(NamedTuple):
    text: bytes  # empty if nothing has changed for a while
    cursor: str
    has_storm: bool


class EventPages:
    def __init__(self, runtime: Service, tools: Callable[[], Tools] = tuple, amend: Amend = as_they_are) -> None:
        """`tools` is asked for each page, as a reload may change them."""
        self._runtime, self._tools, self._amend = runtime, tools, amend
        self._reads: dict[str, asyncio.Task[EventPage]] = {}
        self._kept: dict[str, EventPage] = {}  # for streams that are a little behind

    async def after(self, cursor: str) -> EventPage:
        if page := self._kept.get(cursor):
            return page
        if cursor not in self._reads:
            read = self._reads[cursor] = asyncio.create_task(self._read(cursor))
            read.add_done_callback(lambda _: read.cancelled() or read.exception())  # its streams may all have left
        return await asyncio.shield(self._reads[cursor])

    async def _read(self, cursor: str) -> EventPage:
        try:
            changes = await amended(await self._runtime.changes(cursor, wait=POLL), self._amend)
        finally:
            del self._reads[cursor]
        if not changes:
            return EventPage(b"", cursor, False)
        has_storm = any(is_storm(change.alarm) for change in changes)
        text = b"".join(_event(change, self._tools()) for change in changes)
        page = self._kept[cursor] = EventPage(text, changes[-1].cursor, has_storm)
        if len(self._kept) > _KEPT_PAGES:
            del self._kept[next(iter(self._kept))]
        asyncio.get_running_loop().call_later(_KEPT_SECONDS, self._kept.pop, cursor, None)
        return page


def _event(change: Change, tools: Tools) -> bytes:
    alarm = msgspec.json.encode(AlarmDocument.of(change.alarm, tools))
    return b"id: %b\nevent: alarm\ndata: %b\n\n" % (change.cursor.encode(), alarm)
