"""One node's term as the owner of one unit, and the record of what the brokers hold for that unit.

A new owner writes its term into the record and into the log. After that the brokers refuse the old owner's writes to
either, whatever it believes about its lease.
"""

import sqlite3
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import IO

import msgspec
from msgspec.structs import replace

from linkdrift.cluster import blobs
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.broker import Broker, persist
from linkdrift.cluster.membership import unit_name
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.store.folder import FORMAT


class Saved(msgspec.Struct, frozen=True):
    state: Blob
    sequence: int  # where to read the log from


class Record(msgspec.Struct, frozen=True):
    term: int = 0
    format: int = 0  # the store's
    checkpoints: dict[int, Saved] = {}  # by position
    alarms: Blob | None = None  # the database, as of the newest checkpoint or later
    history: Blob | None = None  # the list of its segments, likewise
    trimmed: int = 0
    skipped: tuple[int, ...] = ()  # the positions in quarantine
    layout: str = ""  # a digest of the networks by which its links were last sorted


class Tenure:
    """Its methods block, so they are not for the event loop; `check` is the exception."""

    def __init__(self, broker: Broker, unit: int, term: int, check_lease: Callable[[], None]) -> None:
        self.broker, self.unit, self.term, self.name = broker, unit, term, unit_name(unit)
        self.record = Record()
        self.is_over = False
        self._check_lease = check_lease
        self._amending = threading.Lock()

    def check(self) -> None:
        if self.is_over:
            raise UnavailableError(f"{self.name} has moved to another node")
        self._check_lease()

    def meet(self, term: int) -> None:
        """Note the term of something that was found on the brokers."""
        self.is_over |= term > self.term
        self.check()

    def amend(self, change: Callable[[Record], Record] = lambda record: record) -> None:
        """`change` may be applied twice."""

        async def attempt() -> Record:
            self.check()
            found, revision = await self.broker.state.read(self.name, Record)
            record = found or Record()
            self.meet(record.term)
            if record.format > FORMAT:
                raise InputError("it was written by a newer linkdrift: upgrade this node")
            record = replace(change(record), term=self.term, format=FORMAT)
            await self.broker.state.swap(self.name, record, revision)
            return record

        with self._amending:
            self.record = self.broker.wait(persist(attempt))

    def put(self, source: IO[bytes] | bytes) -> Blob:
        return blobs.put(self.broker, f"{self.name}.{self.term}", source, self.check)

    def put_database(self, path: Path) -> Blob:
        """A sound copy of an SQLite file that is in use."""
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            copy = Path(folder) / path.name
            with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
                source.backup(target)
            with copy.open("rb") as file:
                return self.put(file)

    def fetch(self, blob: Blob | None, path: Path) -> None:
        if blob:
            with path.open("wb") as file:
                blobs.fetch(self.broker, blob, file)

    def sweep(self, also_kept: Iterable[Blob] = ()) -> None:
        """Delete the blobs that the record does not name, but for a later owner's. None may be on its way up."""
        record, stream = self.record, self.broker.blobs
        named = (record.alarms, record.history, *(saved.state for saved in record.checkpoints.values()), *also_kept)
        kept = {blob.subject for blob in named if blob}
        for subject in self.broker.wait(persist(partial(stream.subjects, f"{self.name}.>"))):
            if subject not in kept and int(subject.split(".")[1]) <= self.term:
                self.broker.wait(persist(partial(stream.purge, subject)))
