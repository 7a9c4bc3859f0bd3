"""A cluster's backup as it lies on a disk.

cluster.json    the manifest, which names the other files
blobs/          checkpoints, alarms and history, each under the subject that it had on the brokers
logs/           each log's messages since its checkpoint
SHA256SUMS      as `sha256sum` writes it. It comes last, so half a backup is never restored.
"""

import hashlib
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from linkdrift import __version__
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.history import Segment
from linkdrift.cluster.membership import TABLE_FORMAT, ClusterTable
from linkdrift.cluster.ownership import UnitMetadata
from linkdrift.model.errors import InputError
from linkdrift.store import folder
from linkdrift.store.errors import DamagedError
from linkdrift.store.files import sync, write_atomically

BACKUP_FORMAT = 1
MANIFEST, SUMS, BLOBS, LOGS = "cluster.json", "SHA256SUMS", "blobs", "logs"

_LENGTH = struct.Struct("<I")
_SUM_LINE = re.compile(rf"([0-9a-f]{{64}})  ({re.escape(MANIFEST)}|(?:{BLOBS}|{LOGS})/\w[\w.-]*)")


class UnitCopy(msgspec.Struct, frozen=True):
    metadata: UnitMetadata  # with the newest checkpoint alone
    segments: list[Segment] = []  # in place of `metadata.history`

    def blobs(self) -> list[Blob]:
        states = (saved.state for saved in self.metadata.checkpoints.values())
        return list(filter(None, (self.metadata.alarms, *states, *(segment.blob for segment in self.segments))))


class Manifest(msgspec.Struct, frozen=True):
    name: str  # the cluster's
    taken: str  # it holds every write that was answered before this time
    table: ClusterTable
    units: dict[str, UnitCopy]
    logs: list[str]
    format: int = BACKUP_FORMAT
    created_by: str = __version__

    def files(self) -> list[str]:
        blobs = [self.table.config, *(blob for unit in self.units.values() for blob in unit.blobs())]
        return [MANIFEST, *(f"{BLOBS}/{blob.subject}" for blob in blobs), *(f"{LOGS}/{name}" for name in self.logs)]


class _Format(msgspec.Struct):
    format: int


def is_newer(table: ClusterTable, units: Iterable[UnitMetadata]) -> bool:
    """A later release may name blobs in fields that this one does not know of, and would not copy."""
    return table.format > TABLE_FORMAT or any(each.format > folder.FORMAT for each in units)


class BackupFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def blob_path(self, blob: Blob) -> Path:
        return self.path / BLOBS / blob.subject

    def log_path(self, name: str) -> Path:
        return self.path / LOGS / name

    def append_to_log(self, name: str, messages: Iterable[bytes]) -> None:
        with self.log_path(name).open("ab") as file:
            for message in messages:
                file.write(_LENGTH.pack(len(message)) + message)

    def read_log(self, name: str) -> Iterator[bytes]:
        with self.log_path(name).open("rb") as file:
            while head := file.read(_LENGTH.size):
                yield file.read(*_LENGTH.unpack(head))

    def seal(self, manifest: Manifest) -> int:
        """Drop the blobs that the manifest does not name, and make the rest durable. Returns their size in bytes."""
        (self.path / MANIFEST).write_bytes(msgspec.json.encode(manifest) + b"\n")
        paths = {name: self.path / name for name in manifest.files()}
        for path in set((self.path / BLOBS).iterdir()).difference(paths.values()):
            path.unlink()
        for path in (*paths.values(), self.path / BLOBS, self.path / LOGS):
            sync(path)
        write_atomically(self.path / SUMS, "".join(f"{_sum(path)}  {name}\n" for name, path in paths.items()).encode())
        return sum(path.stat().st_size for path in paths.values())

    def verify(self) -> Manifest:
        """Read all of it. Raises `InputError` unless it is a whole and sound backup that this release can restore."""
        sums = self._read_sums()
        self._verify_file(MANIFEST, sums)
        text = (self.path / MANIFEST).read_bytes()
        newer = InputError(f"{self.path} was written by a newer linkdrift: upgrade, and restore it again")
        try:
            if msgspec.json.decode(text, type=_Format).format > BACKUP_FORMAT:
                raise newer
            manifest = msgspec.json.decode(text, type=Manifest)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise self._damaged(f"{MANIFEST} cannot be read ({error})") from None
        if is_newer(manifest.table, (unit.metadata for unit in manifest.units.values())):
            raise newer
        for name in manifest.files():
            self._verify_file(name, sums)
        return manifest

    def _read_sums(self) -> dict[str, str]:
        if (self.path / folder.FORMAT_FILE).exists() and not (self.path / MANIFEST).exists():
            raise InputError(
                f"{self.path} is a single process's data folder: give it to `linkdrift serve` as --data-dir, "
                "or bring it into a cluster with `linkdrift migrate`"
            )
        if not (self.path / SUMS).is_file():
            is_begun = (self.path / BLOBS).is_dir()
            what = "a backup that was not finished" if is_begun else "not a cluster's backup"
            raise InputError(f"{self.path} is {what}: it has no {SUMS}")
        lines = (self.path / SUMS).read_text("utf-8-sig", "replace").splitlines()
        return {found[2]: found[1] for found in map(_SUM_LINE.fullmatch, lines) if found}

    def _verify_file(self, name: str, sums: dict[str, str]) -> None:
        if name not in sums:
            raise self._damaged(f"{SUMS} has no sum for {name}")
        if not (self.path / name).is_file():
            raise self._damaged(f"{name} is missing")
        if _sum(self.path / name) != sums[name]:
            raise self._damaged(f"{name} does not match its sum")

    def _damaged(self, cause: str) -> DamagedError:
        return DamagedError(f"the backup {self.path} is damaged: {cause}")


def _sum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
