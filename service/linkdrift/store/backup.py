"""Copying a data folder while a service writes to it, with no help from that service."""

import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.store import folder
from linkdrift.store.checkpoints import checkpoint_files, verify
from linkdrift.store.database import get_mark, is_damage
from linkdrift.store.errors import DamagedError, StorageError
from linkdrift.store.files import UNFINISHED, publish, sync

_ATTEMPTS = 20  # one fails only if two checkpoints end within its first milliseconds


def check_target(target: Path) -> None:
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} already exists: give a new or empty folder")


def back_up(source: Path, target: Path) -> int:
    """Make `target` a data folder that holds all that `source` had acknowledged. Returns its size in bytes."""
    folder.check_format(source)
    check_target(target)
    target.mkdir(parents=True, exist_ok=True)
    # Built inside the target, which may be a mount point. The format file goes last, so half a backup never opens.
    with tempfile.TemporaryDirectory(UNFINISHED, "backup-", target) as unfinished:
        copy = Path(unfinished)
        try:
            if not any(_copy(source, copy) for _ in range(_ATTEMPTS)):
                raise UnavailableError(f"the log in {source} does not reach back to any checkpoint")
        except sqlite3.Error as error:
            raise (DamagedError if is_damage(error) else StorageError)(f"{source} was not copied: {error}") from None
        shutil.copyfile(source / folder.FORMAT_FILE, copy / folder.FORMAT_FILE)
        for name in (folder.CHECKPOINTS, folder.HISTORY, folder.ALARMS, folder.LOG, folder.FORMAT_FILE):
            publish(copy / name, target / name)
    return folder.bytes_used(target)


def _copy(source: Path, target: Path) -> bool:
    # Each part is pinned after those that it must not be behind: checkpoints, then what the log made, then the log.
    with ExitStack() as stack:
        paths = checkpoint_files(source / folder.CHECKPOINTS)
        try:
            files = {position: stack.enter_context(path.open("rb")) for position, path in paths.items()}
        except FileNotFoundError:
            return False
        pinned = {name: _pin(stack, source / name) for name in (folder.HISTORY, folder.ALARMS, folder.LOG)}
        if get_mark(pinned[folder.LOG], "trimmed") > max(files, default=0):
            return False
        # The log first, since its write-ahead file grows quickest while it is pinned.
        for name, connection in reversed(pinned.items()):
            with closing(sqlite3.connect(target / name)) as copy:
                connection.backup(copy)
                connection.close()
                if (finding := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise DamagedError(f"{source / name} is damaged: {' '.join(finding.split())}")
        (target / folder.CHECKPOINTS).mkdir()
        for position, file in files.items():
            _copy_checkpoint(file, target / folder.CHECKPOINTS / paths[position].name)
    return True


def _pin(stack: ExitStack, path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, isolation_level=None)
    stack.enter_context(closing(connection))
    connection.execute("BEGIN")
    connection.execute("SELECT count(*) FROM marks").fetchall()
    return connection


def _copy_checkpoint(file: BinaryIO, target: Path) -> None:
    with target.open("w+b") as copy:
        shutil.copyfileobj(file, copy)
        try:
            verify(copy)
        except DamagedError as error:
            raise DamagedError(f"{file.name} is damaged: {error}") from None
    sync(target)
