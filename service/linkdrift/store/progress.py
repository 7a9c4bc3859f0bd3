"""Finds a command that kills the whole process, which no `except` can."""

import os
import struct
from contextlib import suppress
from pathlib import Path

_RECORD = struct.Struct("<4q")
# Deaths in a row while replaying one command, before it is blamed. One that was once applied and acknowledged is
# much likelier to be the victim of an impatient supervisor.
_STRIKES_IF_NEW = 3
_STRIKES_IF_ONCE_APPLIED = 10


class Progress:
    """A few bytes that say how far the process got. They are never synced: losing them only restarts the count.

    `highest` is the last position that was ever applied.
    """

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        saved = os.read(self._descriptor, _RECORD.size + 1)
        fields = _RECORD.unpack(saved) if len(saved) == _RECORD.size else (0, 0, 0, 0)
        self.highest, died_in, self._suspect, self._strikes = fields
        if died_in:
            self._strikes = self._strikes + 1 if died_in == self._suspect else 1
            self._suspect = died_in
        self._save(0)

    def is_deadly(self, position: int) -> bool:
        allowed = _STRIKES_IF_ONCE_APPLIED if position <= self.highest else _STRIKES_IF_NEW
        return position == self._suspect and self._strikes >= allowed

    def replaying(self, position: int) -> None:
        self._save(position)

    def applied(self, position: int) -> None:
        self.highest = max(self.highest, position)
        if position == self._suspect:
            self._suspect = self._strikes = 0
        self._save(0)

    def close(self) -> None:
        os.close(self._descriptor)

    def _save(self, replaying: int) -> None:
        with suppress(OSError):
            os.pwrite(self._descriptor, _RECORD.pack(self.highest, replaying, self._suspect, self._strikes), 0)
