"""The data folder: its names, its format's version and its lock."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from linkdrift import __version__
from linkdrift.model.errors import InputError
from linkdrift.store.errors import DamagedError
from linkdrift.store.files import storage_errors, sync, write_atomically

FORMAT = 2
FORMAT_FILE = "format.json"
LOG = "log.db"
HISTORY = "history.db"
ALARMS = "alarms.db"
CHECKPOINTS = "checkpoints"
QUARANTINE = "quarantine"
PROGRESS = "progress"


class _Format(msgspec.Struct):
    format: int
    created_by: str = ""


def check_format(folder: Path) -> int:
    """A folder's format, unless this release cannot read it. This writes nothing."""
    path = folder / FORMAT_FILE
    try:
        found = msgspec.json.decode(path.read_bytes(), type=_Format)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a linkdrift data folder: it has no {FORMAT_FILE}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise DamagedError(f"{path} is damaged ({error}): restore it from a backup") from None
    if found.format > FORMAT:
        raise InputError(
            f"{folder} was written by a newer linkdrift (format {found.format}; {__version__} reads up to {FORMAT}): "
            "upgrade, or use another data folder"
        )
    return found.format


def mark_format(folder: Path) -> None:
    """From here on the folder may hold today's format, so earlier releases refuse it."""
    with storage_errors(folder / FORMAT_FILE):
        write_atomically(folder / FORMAT_FILE, msgspec.json.encode(_Format(FORMAT, __version__)) + b"\n")


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other processes out of it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the data folder {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    # The folder itself is locked: that needs no file to be made, and no one can delete the lock as stale.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"the data folder {folder} is in use by another linkdrift process") from None
        if any((folder / name).exists() for name in (FORMAT_FILE, LOG, HISTORY, ALARMS, CHECKPOINTS)):
            check_format(folder)
        else:
            mark_format(folder)
            with suppress(PermissionError):
                sync(folder.resolve().parent)
        yield
    finally:
        os.close(descriptor)


def bytes_used(folder: Path) -> int:
    total = 0
    for pattern in ("*.db*", f"{CHECKPOINTS}/*", f"{QUARANTINE}/*"):
        for path in folder.glob(pattern):
            with suppress(FileNotFoundError):
                total += path.stat().st_size
    return total
