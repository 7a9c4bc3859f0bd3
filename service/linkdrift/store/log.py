"""The log, in SQLite."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from linkdrift.store.database import Database, get_mark, set_mark
from linkdrift.store.quarantine import Quarantine

_SCHEMA = "CREATE TABLE IF NOT EXISTS log (position INTEGER PRIMARY KEY, record BLOB);"
_STEP_BYTES = 8 << 20  # read or trimmed at a time, so that memory stays small and an append never waits long
_STEP_ENTRIES = 2000


class SqliteLog:
    """See `Log`."""

    def __init__(self, path: Path, quarantine: Quarantine) -> None:
        self._database = Database(path, _SCHEMA, page_bytes=8192)
        self._quarantine = quarantine
        self.appended_bytes = 0
        with self._database.reading() as connection:
            self.trimmed = get_mark(connection, "trimmed")
            newest = connection.execute("SELECT max(position) FROM log").fetchone()[0] or 0
            self.last = max(newest, self.trimmed, get_mark(connection, "skipped"))

    def append(self, entries: Sequence[bytes]) -> Sequence[int]:
        positions = range(self.last + 1, self.last + 1 + len(entries))
        with self._database.writing() as connection:
            connection.executemany("INSERT INTO log VALUES (?, ?)", zip(positions, entries, strict=True))
        self.last += len(entries)
        self.appended_bytes += sum(map(len, entries))
        return positions

    def read(self, after: int) -> Iterator[tuple[int, bytes]]:
        while through := self._step(after):
            with self._database.reading() as connection:
                entries = connection.execute(
                    "SELECT position, CAST(record AS BLOB) FROM log"
                    " WHERE position > ? AND position <= ? AND record IS NOT NULL ORDER BY position",
                    (after, through),
                ).fetchall()
            yield from entries
            after = through

    def quarantine(self, position: int, reason: str) -> None:
        with self._database.writing() as connection:
            row = connection.execute("SELECT CAST(record AS BLOB) FROM log WHERE position = ?", (position,)).fetchone()
            self._quarantine.keep(f"command-{position}", reason, row[0])
            connection.execute("UPDATE log SET record = NULL WHERE position = ?", (position,))

    def trim(self, through: int) -> None:
        while self.trimmed < through:
            step = min(through, self._step(self.trimmed) or through)
            with self._database.writing() as connection:
                connection.execute("DELETE FROM log WHERE position <= ?", (step,))
                set_mark(connection, "trimmed", step)
            self.trimmed = step
        self._database.give_back()

    def skip_to(self, position: int) -> None:
        with self._database.writing() as connection:
            set_mark(connection, "skipped", position)
        self.last = max(self.last, position)

    def close(self) -> None:
        self._database.close()

    def _step(self, after: int) -> int:
        """The end of a modest run of entries after a position; 0 if there is none."""
        with self._database.reading() as connection:
            sizes = connection.execute(
                "SELECT position, length(record) FROM log WHERE position > ? ORDER BY position LIMIT ?",
                (after, _STEP_ENTRIES),
            ).fetchall()
        total = 0
        for position, size in sizes:
            total += size or 0
            if total >= _STEP_BYTES:
                return position
        return sizes[-1][0] if sizes else 0
