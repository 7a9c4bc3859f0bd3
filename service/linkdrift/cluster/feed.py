"""The cluster's one ordered feed of alarm changes, on the node that holds that unit.

It gathers the partitions' feeds and merges their `silent` alarms. Like a partition it logs, then applies, so the next
owner rebuilds the same feed under the same cursors.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from linkdrift.cluster import blobs
from linkdrift.cluster.ownership import Ownership, StoredCheckpoint
from linkdrift.cluster.silent import Origin, Part, SilentMerger
from linkdrift.cluster.store import begin_term, clear_cache
from linkdrift.model.alarm import Alarm
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import UnavailableError
from linkdrift.model.kinds import AlarmKind
from linkdrift.model.times import SECOND
from linkdrift.runtime import AlarmFilter, AlarmPage, Change
from linkdrift.store import folder
from linkdrift.store.alarms import AlarmStore
from linkdrift.store.packing import Packing, pack, unpack

logger = logging.getLogger("linkdrift.cluster")

News = list[tuple[Change, Origin | None]]

_ENTRIES_PER_CHECKPOINT = 1000
_POLL = 5 * SECOND
_PAUSE_SECONDS = 0.25


class _Entry(msgspec.Struct):
    now: int
    partition: int = 0
    news: News = []
    advanced: tuple[str, str] | None = None  # a consumer and its cursor


class _State(msgspec.Struct):
    cursors: dict[int, str] = {}  # in the partitions' feeds
    merger: SilentMerger = msgspec.field(default_factory=SilentMerger)


class FeedStore(AlarmStore):
    def drop_ended(self) -> None:
        """Delete the ended alarms that the partitions keep too: all but the merged `silent` ones."""
        with self._database.writing() as connection:
            connection.execute("DELETE FROM alarms WHERE end IS NOT NULL AND kind != 'silent'")


class Feed:
    def __init__(self, ownership: Ownership, root: Path, retention: int) -> None:
        """Restore the feed from the brokers. This blocks."""
        self.ownership, self._root = ownership, root
        self.fleet_error = ""  # why the fleet stage, which runs beside it, does not
        self._log = begin_term(ownership, root)
        self._store = FeedStore(root / folder.ALARMS, retention)
        self._saved, self._state = max(ownership.metadata.checkpoints, default=0), _State()
        self._lock = asyncio.Lock()
        self._changed = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        try:
            if self._saved:
                saved = blobs.get(ownership.broker, ownership.metadata.checkpoints[self._saved].state)
                self._state = msgspec.msgpack.decode(saved, type=_State)
            for position, packed in self._log.read(self._saved):
                self._apply(position, msgspec.msgpack.decode(unpack(packed), type=_Entry))
            self._store.flush()
        except BaseException:
            self._store.close()
            raise

    def start_polling(self, partitions: int, ask: Callable[[int, str, int], Awaitable[News]]) -> None:
        """`ask` takes a partition, a cursor and a time to wait, and gives the alarm changes after that cursor."""
        self._ask = ask
        self._tasks = [asyncio.create_task(_repeat(self.catch_up, each, _POLL)) for each in range(partitions)]
        self._tasks.append(asyncio.create_task(_repeat(self._maintain)))

    async def stop(self) -> None:
        async with self._lock:
            for task in self._tasks:
                task.cancel()
            self._changed.set()
            with suppress(UnavailableError):
                await asyncio.to_thread(self.checkpoint)
            self.ownership.is_over = True
            self._store.close()
            clear_cache(self._root)

    async def catch_up(self, partition: int, wait: int) -> None:
        after = self._state.cursors.get(partition, "0")
        if news := await self._ask(partition, after, wait):
            await self._commit(_Entry(wall_clock(), partition, news))

    async def alarms(self, wanted: AlarmFilter, limit: int, cursor: str | None) -> AlarmPage:
        return await asyncio.to_thread(self._store.page, replace(wanted, kind=AlarmKind.SILENT), limit, cursor)

    async def alarm(self, id: str) -> Alarm | None:
        found = await asyncio.to_thread(self._store.get, id)
        return found if found and found.kind == AlarmKind.SILENT else None

    async def open_alarms(self) -> list[Alarm]:
        return [each.published for each in list(self._state.merger.groups) if each.published]

    async def problems(self) -> list[str]:
        return [f"Cables and their losses are not being found: {self.fleet_error}"] if self.fleet_error else []

    async def parts_of(self, id: str) -> list[Part]:
        async with self._lock:
            return self._state.merger.parts_of(id)

    async def changes(self, after: str, limit: int, wait: int) -> list[Change]:
        changed = self._changed
        found = await asyncio.to_thread(self._store.changes, after, limit)
        if found or not wait:
            return found
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), wait / SECOND)
        return await self.changes(after, limit, 0)

    async def cursor(self, consumer: str | None) -> str:
        cursor = await asyncio.to_thread(self._store.cursor, consumer)
        if consumer:  # it may be new
            await self.advance(consumer, cursor)
        return cursor

    async def advance(self, consumer: str, cursor: str) -> None:
        await self._commit(_Entry(wall_clock(), advanced=(consumer, cursor)))

    def checkpoint(self) -> None:
        position, ownership = self._log.last, self.ownership
        # Until this release has logged an entry, the feed stays as an earlier one can open it.
        if position > self._saved and ownership.has_current_format:
            self._store.flush()
            self._store.drop_ended()
            saved = StoredCheckpoint(
                ownership.put(msgspec.msgpack.encode(self._state)), self._log.sequence_of(position)
            )
            alarms = ownership.put_database(self._root / folder.ALARMS)
            ownership.update_metadata(lambda old: replace(old, checkpoints={position: saved}, alarms=alarms))
            self._saved = position
            self._log.trim(position)
            ownership.delete_unused_blobs()

    async def _maintain(self) -> None:
        await asyncio.sleep(_PAUSE_SECONDS)
        async with self._lock:
            is_due = self._state.merger.is_due(wall_clock())
            if self._log.last - self._saved >= _ENTRIES_PER_CHECKPOINT:
                await asyncio.to_thread(self.checkpoint)
        if is_due:
            await self._commit(_Entry(wall_clock()))

    async def _commit(self, entry: _Entry) -> None:
        def write() -> None:
            (position,) = self._log.append([pack(msgspec.msgpack.encode(entry), Packing.LZ4)])
            self._apply(position, entry)
            self._store.flush()

        async def write_locked() -> None:
            async with self._lock:
                await asyncio.to_thread(write)
            self._changed.set()
            self._changed = asyncio.Event()

        # A caller that is cancelled must not release the lock while its thread still writes.
        writing = asyncio.create_task(write_locked())
        writing.add_done_callback(lambda _: writing.cancelled() or writing.exception())
        await asyncio.shield(writing)

    def _apply(self, position: int, entry: _Entry) -> None:
        parts, cursors = [], self._state.cursors
        for change, origin in entry.news:
            if int(change.cursor) > int(cursors.get(entry.partition, "0")):  # two calls may have fetched it
                cursors[entry.partition] = change.cursor
                if origin:
                    parts.append(Part(change.alarm, origin))
                else:
                    self._store.stage(position, change.time, [change.alarm])
        self._store.stage(position, entry.now, self._state.merger.take(entry.now, parts))
        if entry.advanced:
            self._store.advance(*entry.advanced)


async def _repeat(work: Callable[..., Awaitable[None]], *arguments: int) -> None:
    while True:
        try:
            await work(*arguments)
        except Exception as error:
            if not isinstance(error, UnavailableError):
                logger.exception("Gathering the alarms failed")
            await asyncio.sleep(_PAUSE_SECONDS)
