"""Finds a command that kills the whole process, which no `except` can."""

import os
import struct
from contextlib import suppress
from pathlib import Path

_LAYOUT = struct.Struct("<4q")
# Crashes in a row while replaying one command, before it is quarantined. If it was once applied and acknowledged,
# the likelier cause is a supervisor that kills a slow start.
_CRASHES_IF_NEW = 3
_CRASHES_IF_ONCE_APPLIED = 10


class Progress:
    """A few bytes that say how far the process got. They are never synced: losing them only restarts the count.

    `highest` is the last position that was ever applied.
    """

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        saved = os.read(self._descriptor, _LAYOUT.size + 1)
        fields = _LAYOUT.unpack(saved) if len(saved) == _LAYOUT.size else (0, 0, 0, 0)
        self.highest, crashed_at, self._suspect, self._crashes = fields
        if crashed_at:
            self._crashes = self._crashes + 1 if crashed_at == self._suspect else 1
            self._suspect = crashed_at
        self._save(0)

    def keeps_crashing(self, position: int) -> bool:
        """Whether the process has died too many times in a row while it replayed this command."""
        allowed = _CRASHES_IF_ONCE_APPLIED if position <= self.highest else _CRASHES_IF_NEW
        return position == self._suspect and self._crashes >= allowed

    def replaying(self, position: int) -> None:
        self._save(position)

    def applied(self, position: int) -> None:
        self.highest = max(self.highest, position)
        if position == self._suspect:
            self._suspect = self._crashes = 0
        self._save(0)

    def close(self) -> None:
        os.close(self._descriptor)

    def _save(self, replaying: int) -> None:
        with suppress(OSError):
            os.pwrite(self._descriptor, _LAYOUT.pack(self.highest, replaying, self._suspect, self._crashes), 0)
