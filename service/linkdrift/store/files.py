"""Writing files so that a crash leaves the old one or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from linkdrift.store.errors import StorageError

UNFINISHED = ".tmp"


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{path.name}: {error.strerror or error}") from error


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(unfinished: Path, path: Path) -> None:
    sync(unfinished)
    unfinished.replace(path)
    sync(path.parent)


def write_atomically(path: Path, data: bytes) -> None:
    unfinished = path.with_name(path.name + UNFINISHED)
    try:
        unfinished.write_bytes(data)
        publish(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
