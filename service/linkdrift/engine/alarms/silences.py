"""Silences and maintenance windows."""

from collections.abc import Callable
from typing import TypeAlias

import msgspec
import numpy as np

from linkdrift.engine.alarms.row_cache import RowCache
from linkdrift.engine.commands import Silence
from linkdrift.engine.series.registry import Registry
from linkdrift.model.patterns import PatternIndex
from linkdrift.model.times import DAY
from linkdrift_core.arrays import Bools, Ints

# A window outlives its end, for the points inside it that arrive late, and for those who ask what was silenced.
_KEPT_FOR = 30 * DAY

_Ids: TypeAlias = frozenset[str]


class Entry(msgspec.Struct):
    silence: Silence
    kept_until: int  # moves with the wall clock's steps, so that none of them deletes it


def _patterns(silence: Silence) -> tuple[str, ...]:
    return silence.links if silence.ended is None else ()


def _over_at(silence: Silence) -> int:
    return silence.end if silence.ended is None else silence.ended


class Silences:
    """Series that fit the same silences share a class, so a poll costs the same however many silences there are."""

    def __init__(self, registry: Registry, entries: dict[str, Entry]) -> None:
        self.entries, self._registry = entries, registry
        self._patterns: PatternIndex[str] | None = None
        self._start_anew()

    def add(self, silence: Silence, now: int) -> None:
        if silence.id in self.entries:
            self.remove(silence.id)
        if not self.entries:
            self._start_anew()
            self._classes.of(self._registry.used_rows())  # cheap, while there is no pattern to try
        self.entries[silence.id] = Entry(silence, max(now, _over_at(silence)) + _KEPT_FOR)
        links = self._registry.names.links
        rows = np.array(PatternIndex((pattern, silence.id) for pattern in _patterns(silence)).fitting(links), np.int64)
        self._patterns = None
        self._change(lambda ids: ids | {silence.id}, rows[rows < len(self._classes.values)])

    def remove(self, id: str) -> None:
        self._drop({id})

    def expire(self, now: int) -> None:
        if old := {id for id, entry in self.entries.items() if max(entry.kept_until, _over_at(entry.silence)) <= now}:
            self._drop(old)

    def shift(self, by: int) -> None:
        for entry in self.entries.values():
            entry.kept_until += by

    def active(self, time: int) -> list[Silence]:
        silences = (entry.silence for entry in self.entries.values())
        return [each for each in silences if each.ended is None and each.start <= time < each.end]

    def covers(self, row: int, *times: int) -> bool:
        """Whether a series is inside a silence at any of the times."""
        number = self._classes.of_one(row) if self.entries else 0
        return bool(number and (self._edges(number).searchsorted(times, "right") % 2).any())

    def cover(self, rows: Ints, times: Ints | int) -> Bools:
        """Whether each series is inside a silence at its time."""
        covered = np.zeros(len(rows), bool)
        if not self.entries:
            return covered
        classes, times = self._classes.of(rows), np.broadcast_to(times, rows.shape)
        fitting = np.flatnonzero(classes)
        fitting = fitting[np.argsort(classes[fitting], kind="stable")]
        for part in np.split(fitting, np.flatnonzero(np.diff(classes[fitting])) + 1) if len(fitting) else ():
            covered[part] = self._edges(int(classes[part[0]])).searchsorted(times[part], "right") % 2
        return covered

    def _start_anew(self) -> None:
        self._numbers: dict[_Ids, int] = {frozenset(): 0}
        self._ids: list[_Ids] = [frozenset()]
        self._windows: dict[_Ids, Ints] = {}
        self._classes = RowCache(self._registry, self._classify)

    def _classify(self, row: int) -> int:
        if not self.entries:
            return 0
        if self._patterns is None:
            self._patterns = PatternIndex(
                (each, id) for id, entry in self.entries.items() for each in _patterns(entry.silence)
            )
        return self._number(self._patterns.owners(self._registry.link(row)))

    def _number(self, ids: _Ids) -> int:
        if ids not in self._numbers:
            self._numbers[ids] = len(self._ids)
            self._ids.append(ids)
        return self._numbers[ids]

    def _drop(self, dropped: set[str]) -> None:
        for id in dropped:
            del self.entries[id]
        self._patterns = None
        self._change(lambda ids: ids - dropped, np.flatnonzero(self._classes.values))

    def _change(self, change: Callable[[_Ids], _Ids], rows: Ints) -> None:
        """Change these rows' silences, and number anew the classes that are still in use."""
        values, old = self._classes.values, self._ids
        before, which = np.unique(values[rows], return_inverse=True)
        values[rows] = np.array([self._number(change(old[number])) for number in before.tolist()], np.int64)[which]
        used = np.bincount(values, minlength=len(old)) > 0
        used[0] = True
        values[:] = (np.cumsum(used) - 1)[values]
        self._ids = [ids for ids, is_used in zip(old, used.tolist(), strict=True) if is_used]
        self._numbers = {ids: number for number, ids in enumerate(self._ids)}
        self._windows = {ids: edges for ids, edges in self._windows.items() if ids in self._numbers}

    def _edges(self, number: int) -> Ints:
        """The starts and ends, in turn, of a class's windows, with those that overlap joined."""
        ids = self._ids[number]
        if ids not in self._windows:
            edges: list[int] = []
            for start, end in sorted((self.entries[id].silence.start, self.entries[id].silence.end) for id in ids):
                if edges and start <= edges[-1]:
                    edges[-1] = max(edges[-1], end)
                else:
                    edges += start, end
            self._windows[ids] = np.array(edges, np.int64)
        return self._windows[ids]
