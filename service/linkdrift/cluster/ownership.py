"""One node's term as the owner of one unit, and the metadata that lists what the brokers hold for that unit.

A new owner writes its term into the metadata and into the log. After that the brokers refuse the old owner's writes to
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
from linkdrift.cluster.broker import Broker, retry
from linkdrift.cluster.membership import unit_name
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.store.folder import FORMAT


class StoredCheckpoint(msgspec.Struct, frozen=True):
    state: Blob
    sequence: int  # where to read the log from


class UnitMetadata(msgspec.Struct, frozen=True):
    term: int = 0
    format: int = 0  # the store's, as of the newest log entry or checkpoint; 0 before the first
    checkpoints: dict[int, StoredCheckpoint] = {}  # by position
    alarms: Blob | None = None  # the database, as of the newest checkpoint or later
    history: Blob | None = None  # the list of its segments, likewise
    trimmed: int = 0
    skipped: tuple[int, ...] = ()  # the positions in quarantine
    layout: str = ""  # a digest of the networks by which its links were last sorted


class Ownership:
    """Its methods block, so they are not for the event loop; `check` is the exception."""

    def __init__(self, broker: Broker, unit: int, term: int, check_lease: Callable[[], None], name: str = "") -> None:
        self.broker, self.unit, self.term, self.name = broker, unit, term, name or unit_name(unit)
        self.metadata = UnitMetadata()
        self.is_over = False
        self._check_lease = check_lease
        self._updating = threading.Lock()

    def check(self) -> None:
        """Raise `UnavailableError` unless this node may still write for the unit."""
        if self.is_over:
            raise UnavailableError(f"{self.name} has moved to another node")
        self._check_lease()

    def observe_term(self, term: int) -> None:
        """Raise `UnavailableError` if a term that was read from the brokers shows that there is a later owner."""
        self.is_over |= term > self.term
        self.check()

    def update_metadata(self, change: Callable[[UnitMetadata], UnitMetadata] = lambda metadata: metadata) -> None:
        """Change the metadata by compare-and-swap, and write this term into it. `change` may be applied twice."""

        async def attempt() -> UnitMetadata:
            self.check()
            found, revision = await self.broker.state.read(self.name, UnitMetadata)
            metadata = found or UnitMetadata()
            self.observe_term(metadata.term)
            if metadata.format > FORMAT:
                raise InputError("it was written by a newer linkdrift: upgrade this node")
            metadata = replace(change(metadata), term=self.term)
            await self.broker.state.swap(self.name, metadata, revision)
            return metadata

        with self._updating:
            self.metadata = self.broker.wait(retry(attempt))

    @property
    def has_current_format(self) -> bool:
        return self.metadata.format == FORMAT

    def stamp_format(self) -> None:
        """Shut out earlier releases. Call it before a log entry or a checkpoint is written, and no sooner.

        Nothing is written until the unit is restored, so state that cannot be converted keeps its format.
        """
        if not self.has_current_format:
            self.update_metadata(lambda old: replace(old, format=FORMAT))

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

    def delete_unused_blobs(self, also_kept: Iterable[Blob] = ()) -> None:
        """Delete the blobs that the metadata does not name, except a later owner's. No upload may be under way."""
        metadata, stream = self.metadata, self.broker.blobs
        named = (
            metadata.alarms,
            metadata.history,
            *(saved.state for saved in metadata.checkpoints.values()),
            *also_kept,
        )
        kept = {blob.subject for blob in named if blob}
        for subject in self.broker.wait(retry(partial(stream.subjects, f"{self.name}.>"))):
            if subject not in kept and int(subject.split(".")[1]) <= self.term:
                self.broker.wait(retry(partial(stream.purge, subject)))


async def needs_conversion(broker: Broker, unit: int) -> bool:
    """Whether a unit's state is still as an earlier release left it."""
    metadata, _ = await broker.state.read(unit_name(unit), UnitMetadata)
    return metadata is not None and 0 < metadata.format < FORMAT
