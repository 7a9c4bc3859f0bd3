"""Filling empty brokers from a cluster's backup.

The brokers number the messages anew, so each reference to one is rewritten. The state itself is not read, and keeps its
format: the release that ran the cluster can run the restored one.
"""

import secrets
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from linkdrift.cluster import blobs
from linkdrift.cluster.backup_folder import BackupFolder, Manifest, UnitCopy
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.blocking import blocking_broker
from linkdrift.cluster.broker import Broker, ConflictError, Stream, retry
from linkdrift.cluster.membership import TABLE, ClusterTable
from linkdrift.cluster.ownership import StoredCheckpoint, UnitMetadata
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.settings import ClusterSettings


def restore(source: Path, settings: ClusterSettings) -> Manifest:
    """Under the name in `settings`. Nothing is written unless the whole backup is sound and that name is free."""
    folder = BackupFolder(source)
    manifest = folder.verify()
    with blocking_broker(settings) as broker:
        _Restore(broker, folder, manifest).run()
    return manifest


async def _append_once(stream: Stream, subject: str, data: bytes, after: int) -> int:
    """Safe to repeat: an attempt that got no answer may have been stored all the same."""
    try:
        return await stream.append(subject, data, after)
    except ConflictError:
        newest = await stream.last(subject)
        if newest is None or newest.sequence == after:
            raise
        if newest.data != data:
            raise UnavailableError("something else has written to this cluster during the restore") from None
        return newest.sequence


class _Restore:
    def __init__(self, broker: Broker, folder: BackupFolder, manifest: Manifest) -> None:
        self._broker, self._folder, self._manifest = broker, folder, manifest

    def run(self) -> None:
        broker, manifest = self._broker, self._manifest
        broker.wait(retry(broker.create_streams))
        self._refuse_running_nodes()
        # A new id, or a node would take what its cache says of the old cluster's log to be true of this one.
        table = replace(manifest.table, id=secrets.token_hex(8))
        # Until the last write, this mark keeps nodes out and lets another restore begin again.
        revision = self._write_state(TABLE, replace(table, migrating=True), self._free_revision())
        self._clear()
        starts = {name: self._put_log(name) for name in manifest.logs}
        for name, unit in manifest.units.items():
            self._write_state(name, self._put_unit(unit, starts[name]), 0)
        table = replace(table, config=self._put_blob(table.config))
        self._refuse_running_nodes()
        self._write_state(TABLE, table, revision)

    def _refuse_running_nodes(self) -> None:
        if nodes := self._subjects(self._broker.leases):
            raise InputError(
                f"the cluster {self._broker.settings.name!r} is in use by the node {min(nodes)}: "
                "stop all its nodes and restore into empty brokers, or give a new cluster.name"
            )

    def _free_revision(self) -> int:
        """The table's, if there is no state here but that of an unfinished restore or migration."""
        broker = self._broker
        table, revision = broker.wait(retry(partial(broker.state.read, TABLE, ClusterTable)))
        is_unfinished = table is not None and table.migrating
        if not is_unfinished and any(map(self._subjects, (broker.state, broker.log, broker.blobs))):
            raise InputError(
                f"these brokers already hold a cluster named {broker.settings.name!r}: "
                "restore into empty brokers, or give a new cluster.name"
            )
        return revision

    def _clear(self) -> None:
        broker = self._broker
        keys = [(broker.state, key) for key in self._subjects(broker.state) if key != TABLE]
        for stream, subject in ((broker.log, ">"), (broker.blobs, ">"), *keys):
            broker.wait(retry(partial(stream.purge, subject)))

    def _put_log(self, name: str) -> int:
        """Returns the first message's sequence."""
        first = last = 0
        for message in self._folder.read_log(name):
            last = self._broker.wait(retry(partial(_append_once, self._broker.log, name, message, last)))
            first = first or last
        return first

    def _put_unit(self, unit: UnitCopy, log_start: int) -> UnitMetadata:
        metadata, index = unit.metadata, None
        if segments := [replace(segment, blob=self._put_blob(segment.blob)) for segment in unit.segments]:
            index = blobs.put(self._broker, segments[-1].blob.folder, msgspec.msgpack.encode(segments))
        return replace(
            metadata,
            checkpoints={
                position: StoredCheckpoint(self._put_blob(saved.state), log_start)
                for position, saved in metadata.checkpoints.items()
            },
            alarms=self._put_blob(metadata.alarms) if metadata.alarms else None,
            history=index,
        )

    def _put_blob(self, blob: Blob) -> Blob:
        with self._folder.blob_path(blob).open("rb") as file:
            return blobs.put(self._broker, blob.folder, file)

    def _write_state(self, key: str, value: ClusterTable | UnitMetadata, revision: int) -> int:
        write = partial(_append_once, self._broker.state, key, msgspec.msgpack.encode(value), revision)
        return self._broker.wait(retry(write))

    def _subjects(self, stream: Stream) -> list[str]:
        return self._broker.wait(retry(partial(stream.subjects, ">")))
