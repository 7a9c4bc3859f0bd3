"""Every alarm as it last stood, and the ordered feed of their changes."""

import logging
import sqlite3
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from linkdrift.model.alarm import Alarm
from linkdrift.model.errors import InputError
from linkdrift.model.names import Labels, series_id
from linkdrift.model.times import DAY, HOUR, WEEK
from linkdrift.store.database import Database, get_mark, set_mark
from linkdrift.store.errors import DamagedError, StorageError
from linkdrift.store.packing import Packing, pack, unpack

logger = logging.getLogger("linkdrift.store")

_SCHEMA = """
CREATE TABLE IF NOT EXISTS alarms (
    id TEXT PRIMARY KEY, series INTEGER, start INTEGER, end INTEGER, metric TEXT, kind TEXT, severity TEXT,
    orphaned INTEGER, data BLOB);
CREATE INDEX IF NOT EXISTS alarms_by_start ON alarms (start, id);
CREATE INDEX IF NOT EXISTS alarms_open ON alarms (start, id) WHERE end IS NULL;
CREATE INDEX IF NOT EXISTS alarms_by_series ON alarms (series, end);
CREATE INDEX IF NOT EXISTS alarms_orphaned ON alarms (orphaned) WHERE orphaned IS NOT NULL;
CREATE TABLE IF NOT EXISTS alarm_links (
    alarm TEXT, link TEXT, PRIMARY KEY (alarm, link)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS alarm_links_by_link ON alarm_links (link);
CREATE TRIGGER IF NOT EXISTS alarm_deleted AFTER DELETE ON alarms
    BEGIN DELETE FROM alarm_links WHERE alarm = old.id; END;
CREATE TABLE IF NOT EXISTS changes (number INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER, alarm BLOB, before BLOB);
CREATE TABLE IF NOT EXISTS consumers (name TEXT PRIMARY KEY, number INTEGER NOT NULL) WITHOUT ROWID;
"""
_FEED_KEPT = DAY  # for streams that reconnect, which have no durable cursor
_FEED_KEPT_UNREAD = WEEK  # a consumer may have been taken out of the settings
_PRUNE_EVERY = HOUR


class AlarmFilter(msgspec.Struct, frozen=True, kw_only=True):
    state: Literal["open", "resolved", "all"] = "all"
    link: str | None = None  # any of the alarm's links
    labels: Labels | None = None  # likewise
    metric: str | None = None
    kind: str | None = None
    not_kind: str | None = None
    severity: str | None = None
    start: int | None = None  # the alarm overlaps the span from `start` to `end`
    end: int | None = None


class AlarmPage(msgspec.Struct, frozen=True):
    alarms: list[Alarm]
    next_cursor: str | None


class Change(msgspec.Struct, frozen=True):
    cursor: str
    time: int  # on the wall clock
    alarm: Alarm
    before: Alarm | None  # None where the alarm is new


class _Staged(NamedTuple):
    position: int
    now: int
    alarms: Sequence[Alarm]
    forgotten: Collection[int]


_STATES = {"open": "end IS NULL", "resolved": "end IS NOT NULL", "all": "1"}
_CONDITIONS = {
    "link": "id IN (SELECT alarm FROM alarm_links WHERE link = ?)",
    "metric": "metric = ?",
    "kind": "kind = ?",
    "not_kind": "kind != ?",
    "severity": "severity = ?",
    "start": "(end IS NULL OR end >= ?)",
    "end": "start <= ?",
}


def _number(text: str, cursor: str) -> int:
    digits = text.removeprefix("-")
    if not (digits.isascii() and digits.isdecimal() and len(digits) <= 18):
        raise InputError(f"{cursor[:40]!r} is not a cursor that this service gave out")
    return int(text)


def _encode(alarm: Alarm) -> bytes:
    return pack(msgspec.msgpack.encode(alarm, enc_hook=lambda number: number.item()), Packing.LZ4)


class AlarmStore:
    """One thread writes; any may read. Changes are committed with their log position, so none is stored twice."""

    def __init__(self, path: Path, retention: int) -> None:
        self._database = Database(path, _SCHEMA)
        self._retention = retention
        self._backlog: list[_Staged] = []
        self._pruned = 0
        self.unreadable: set[str] = set()
        with self._database.reading() as connection:
            self.position = get_mark(connection, "position")  # of the last command staged
            self._newest = self._newest_change(connection)

    def stage(self, position: int, now: int, alarms: Sequence[Alarm], forgotten: Collection[int] = ()) -> None:
        """Keep a command's changes for the next `flush`."""
        if alarms or forgotten:
            self._backlog.append(_Staged(position, now, alarms, forgotten))
            self.position = position

    def flush(self) -> bool:
        """Write what was staged, and say whether there was any. After a `StorageError` it is still there."""
        if not self._backlog:
            return False
        with self._database.writing() as connection:
            for staged in self._backlog:
                for alarm in staged.alarms:
                    self._change(connection, staged.now, alarm)
                connection.executemany(
                    "UPDATE alarms SET orphaned = ? WHERE series = ? AND orphaned IS NULL",
                    ((staged.now, series) for series in staged.forgotten),
                )
            if abs(staged.now - self._pruned) >= _PRUNE_EVERY:
                self._prune(connection, staged.now)
            set_mark(connection, "position", staged.position)
            newest = self._newest_change(connection)
        self._newest, self._backlog = newest, []
        return True

    def get(self, id: str) -> Alarm | None:
        with self._database.reading() as connection:
            row = connection.execute("SELECT data FROM alarms WHERE id = ?", (id,)).fetchone()
        return self._decode(row[0], f"alarm {id}") if row else None

    def page(self, wanted: AlarmFilter, limit: int, cursor: str | None = None) -> AlarmPage:
        given = {name: value for name in _CONDITIONS if (value := getattr(wanted, name)) is not None}
        conditions = [_STATES[wanted.state], *(_CONDITIONS[name] for name in given)]
        values: list[Any] = list(given.values())
        if wanted.labels:
            conditions.append("EXISTS (SELECT 1 FROM alarm_links WHERE alarm = id AND has_labels(link))")
        if cursor:
            start, _, id = cursor.partition("_")
            conditions.append("(start, id) < (?, ?)")
            values += [_number(start, cursor), id]
        query = f"SELECT start, id, data FROM alarms WHERE {' AND '.join(conditions)} ORDER BY start DESC, id DESC"
        with self._database.reading() as connection:
            if wanted.labels:
                connection.create_function("has_labels", 1, wanted.labels.fit)
            rows = connection.execute(f"{query} LIMIT ?", (*values, limit + 1)).fetchall()
        alarms = [alarm for _, id, data in rows[:limit] if (alarm := self._decode(data, f"alarm {id}"))]
        return AlarmPage(alarms, "{}_{}".format(*rows[limit - 1]) if len(rows) > limit else None)

    def changes(self, after: str, limit: int) -> list[Change]:
        number, found = _number(after, after), list[Change]()
        with self._database.reading() as connection:
            if number > self._newest_change(connection):
                number = 0  # it is from before a restore, so any change may be news
            while not found and (
                rows := connection.execute(
                    "SELECT * FROM changes WHERE number > ? ORDER BY number LIMIT ?", (number, limit)
                ).fetchall()
            ):
                for number, time, data, before in rows:
                    if alarm := self._decode(data, f"change {number}"):
                        earlier = self._decode(before, f"change {number}") if before else None
                        found.append(Change(str(number), time, alarm, earlier))
        return found

    def cursor(self, consumer: str | None = None) -> str:
        newest = str(self._newest)
        if consumer is None:
            return newest
        with self._database.reading() as connection:
            row = connection.execute("SELECT number FROM consumers WHERE name = ?", (consumer,)).fetchone()
        if row:
            return str(row[0])
        with suppress(StorageError):  # a full disk must not keep it from sending; its first `advance` will do
            self.advance(consumer, newest)
        return newest

    def advance(self, consumer: str, cursor: str) -> None:
        with self._database.writing() as connection:
            connection.execute(
                "INSERT INTO consumers VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET number = max(number, ?)",
                (consumer, _number(cursor, cursor), _number(cursor, cursor)),
            )

    def close(self) -> None:
        self._database.close()

    def _change(self, connection: sqlite3.Connection, now: int, alarm: Alarm) -> None:
        row = connection.execute("SELECT data FROM alarms WHERE id = ?", (alarm.id,)).fetchone()
        before = self._decode(row[0], f"alarm {alarm.id}") if row else None
        if before == alarm or (before and alarm.backfilled and not before.backfilled):
            return
        data, series = _encode(alarm), series_id(alarm.links[0], alarm.metric)
        start, end = int(alarm.start), None if alarm.end is None else int(alarm.end)
        connection.execute("INSERT INTO changes VALUES (NULL, ?, ?, ?)", (now, data, row[0] if row else None))
        connection.execute("DELETE FROM alarms WHERE series = ? AND end < ?", (series, start - self._retention))
        connection.execute(
            "INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?, NULL, ?)",
            (alarm.id, series, start, end, alarm.metric, alarm.kind, alarm.severity, data),
        )
        if before is None or set(before.links) != set(alarm.links):
            connection.execute("DELETE FROM alarm_links WHERE alarm = ?", (alarm.id,))
            links = ((alarm.id, link) for link in set(alarm.links))
            connection.executemany("INSERT INTO alarm_links VALUES (?, ?)", links)

    def _prune(self, connection: sqlite3.Connection, now: int) -> None:
        self._pruned = now
        # A series that is gone has no time of its own any more.
        connection.execute("DELETE FROM alarms WHERE orphaned < ? AND end IS NOT NULL", (now - self._retention,))
        connection.execute(
            "DELETE FROM changes WHERE time < ? AND number <= (SELECT coalesce(min(number), ?) FROM consumers)",
            (now - _FEED_KEPT, self._newest),
        )
        old = connection.execute("SELECT max(number) FROM changes WHERE time < ?", (now - _FEED_KEPT_UNREAD,))
        if last_old := old.fetchone()[0]:
            for (name,) in connection.execute("SELECT name FROM consumers WHERE number < ?", (last_old,)).fetchall():
                logger.warning("%r has not taken its alarm changes for a week; the oldest are dropped", name)
            connection.execute("DELETE FROM changes WHERE number <= ?", (last_old,))
            connection.execute("UPDATE consumers SET number = ? WHERE number < ?", (last_old, last_old))

    def _decode(self, data: bytes, name: str) -> Alarm | None:
        try:
            return msgspec.msgpack.decode(unpack(data), type=Alarm)
        except (DamagedError, msgspec.DecodeError) as error:
            if name not in self.unreadable:
                logger.error("%s is damaged, and is left out of answers: %s", name, error)
                self.unreadable.add(name)
            return None

    @staticmethod
    def _newest_change(connection: sqlite3.Connection) -> int:
        row = connection.execute("SELECT seq FROM sqlite_sequence WHERE name = 'changes'").fetchone()
        return row[0] if row else 0
