"""Copying a cluster's state off its brokers, with no help from its nodes, whether they run or not.

The feed, the fleet stage and the partitions count what they have had from each other, so their copies must be of one
moment. All their logs are in one stream, and the copy ends at one sequence of it: that is what the brokers would hold
had every node died just then. Each unit's checkpoint is copied before that sequence is chosen, so none is ahead of it.

Meanwhile the nodes take checkpoints, and delete blobs and log messages that the copy still needs. Such a unit is copied
again in the next round. The others keep what they have, so each round is shorter than the one before.
"""

import logging
import shutil
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from linkdrift.cluster import blobs
from linkdrift.cluster.backup_folder import BLOBS, LOGS, MANIFEST, BackupFolder, Manifest, UnitCopy, is_newer
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.blocking import blocking_broker
from linkdrift.cluster.broker import Broker, retry
from linkdrift.cluster.history import Segment
from linkdrift.cluster.membership import FEED, FLEET, TABLE, ClusterTable, unit_name
from linkdrift.cluster.ownership import UnitMetadata
from linkdrift.cluster.routing import DIRECTORY
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.settings import ClusterSettings
from linkdrift.store.backup import check_target
from linkdrift.store.errors import DamagedError

logger = logging.getLogger("linkdrift.cluster")

MOST_ROUNDS = 20


def back_up(settings: ClusterSettings, target: Path) -> int:
    """Make `target` hold all that the cluster had acknowledged. Returns its size in bytes."""
    check_target(target)
    with blocking_broker(settings) as broker:
        backup = _Backup(broker, BackupFolder(target))
        target.mkdir(parents=True, exist_ok=True)
        (target / BLOBS).mkdir()  # a second backup into the same folder stops here, and removes nothing
        try:
            (target / LOGS).mkdir()
            return backup.run()
        except BaseException:
            for name in (BLOBS, LOGS):
                shutil.rmtree(target / name, ignore_errors=True)
            (target / MANIFEST).unlink(missing_ok=True)
            raise


class _Backup:
    def __init__(self, broker: Broker, folder: BackupFolder) -> None:
        self._broker, self._folder = broker, folder
        self._table = self._read_table()
        self._names = [*map(unit_name, range(self._table.partitions)), unit_name(FEED), FLEET]
        self._units: dict[str, UnitCopy] = {}  # those whose blobs are copied, and whose log has no gap so far
        self._next = {DIRECTORY: 0}  # by log, the sequence to read on from
        self._copied: set[Blob] = set()

    def run(self) -> int:
        taken = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for _ in range(MOST_ROUNDS):
            for name in self._names:
                if name not in self._units:
                    self._copy_state(name)
            self._copy_logs()
            if len(self._units) == len(self._names):
                break
        else:
            busy = next(name for name in self._names if name not in self._units)
            raise UnavailableError(
                f"{busy} takes checkpoints faster than they can be copied: try again when the cluster is less busy"
            )
        # Last, so that its term is as high as any in the copy.
        table = self._read_table()
        if table.id != self._table.id:
            raise UnavailableError("the cluster was replaced by another while it was copied")
        self._copy_blob(table.config)
        units = {name: unit for name, unit in self._units.items() if unit.metadata != UnitMetadata()}
        table = replace(table, owners={}, leaving=())
        return self._folder.seal(Manifest(self._broker.settings.name, taken, table, units, [DIRECTORY, *units]))

    def _read_table(self) -> ClusterTable:
        broker, name, table = self._broker, self._broker.settings.name, None
        if broker.wait(retry(broker.state.config)):
            table, _ = broker.wait(retry(partial(broker.state.read, TABLE, ClusterTable)))
        if table is None:
            raise InputError(f"these brokers have no cluster named {name!r}: give its settings with --config")
        if table.migrating:
            raise InputError(f"`linkdrift migrate` or `linkdrift restore` has not finished on the cluster {name!r}")
        return table

    def _read_metadata(self, name: str) -> UnitMetadata:
        found, _ = self._broker.wait(retry(partial(self._broker.state.read, name, UnitMetadata)))
        metadata = found or UnitMetadata()
        if is_newer(self._table, [metadata]):
            raise InputError("this cluster was written by a newer linkdrift: back it up with that release")
        return metadata

    def _copy_state(self, name: str) -> None:
        """The newest checkpoint, with its alarms and history. Leaves the unit out if they are replaced meanwhile."""
        metadata = self._read_metadata(name)
        newest = dict(sorted(metadata.checkpoints.items())[-1:])
        trimmed = max(newest, default=metadata.trimmed)
        unit = UnitCopy(replace(metadata, checkpoints=newest, history=None, trimmed=trimmed))
        try:
            index = blobs.get(self._broker, metadata.history) if metadata.history else None
            for blob in unit.blobs():
                self._copy_blob(blob)
        except DamagedError as error:
            if self._read_metadata(name) == metadata:
                raise DamagedError(f"{name} is damaged on the brokers: {error}") from None
            return
        segments = msgspec.msgpack.decode(index, type=list[Segment]) if index else []
        kept = list(filter(self._try_segment, segments))
        if lost := len(segments) - len(kept):
            if self._read_metadata(name).history != metadata.history:  # they have expired, or were joined into others
                return
            logger.warning("The brokers have lost %d of the segments of %s's history; the rest are copied", lost, name)
        self._units[name] = replace(unit, segments=kept)
        self._next[name] = max((saved.sequence for saved in newest.values()), default=0)
        self._folder.log_path(name).write_bytes(b"")

    def _try_segment(self, segment: Segment) -> bool:
        try:
            self._copy_blob(segment.blob)
        except DamagedError:
            return False
        return True

    def _copy_blob(self, blob: Blob) -> None:
        if blob not in self._copied:
            with self._folder.blob_path(blob).open("wb") as file:
                blobs.fetch(self._broker, blob, file)
            self._copied.add(blob)

    def _copy_logs(self) -> None:
        """Up to one sequence. A unit whose log was trimmed past its copied checkpoint is dropped."""
        broker = self._broker
        newest = (broker.wait(retry(partial(broker.log.last, name))) for name in (DIRECTORY, *self._names))
        end = max((message.sequence for message in newest if message), default=0)
        self._folder.append_to_log(DIRECTORY, self._messages(DIRECTORY, end))
        for name, unit in list(self._units.items())[::-1]:  # the feed and the fleet stage trim soonest
            self._folder.append_to_log(name, self._messages(name, end))
            # An owner changes its metadata before it trims its log or writes to it in a new format.
            now = self._read_metadata(name)
            if now.trimmed > unit.metadata.trimmed or now.format != unit.metadata.format:
                del self._units[name]

    def _messages(self, name: str, end: int) -> Iterator[bytes]:
        while self._next[name] <= end:
            message = self._broker.wait(retry(partial(self._broker.log.next, name, self._next[name])))
            if message is None or message.sequence > end:
                return
            self._next[name] = message.sequence + 1
            yield message.data
