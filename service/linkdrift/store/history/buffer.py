"""Points that are not on disk yet. The log can make them again, so they need no other protection."""

from collections.abc import Collection

import numpy as np

from linkdrift.store.history.blocks import to_stored
from linkdrift.store.layouts import as_bytes
from linkdrift_core.arrays import Structs
from linkdrift_core.detection.tables import SCORED

_VOID = -1  # in place of a forgotten series


class Buffer:
    """Its points never move within an array, so that what `view` returns can be read with no lock."""

    def __init__(self, capacity: int) -> None:
        self.count = 0
        self.committed = 0  # the points past this belong to a command that is not finished
        self.position = 0  # of the last finished command
        self.forgotten: set[int] = set()  # series whose points from before this buffer are void
        self._scored = np.empty(capacity, SCORED)
        self._series = np.empty(capacity, np.int64)  # a second copy, which is ten times quicker to search
        self._written = np.zeros(capacity, np.uint32)

    def append(self, scored: Structs) -> None:
        end = self.count + len(scored)
        if end > len(self._scored):
            self._grow(end + end // 2)
        as_bytes(self._scored[self.count : end])[:] = as_bytes(scored)
        self._series[self.count : end] = scored["series"]
        self.count = end

    def commit(self, position: int, forgotten: Collection[int]) -> None:
        self._written[self.committed : self.count] = position & 0xFFFFFFFF
        if forgotten:
            self.forgotten.update(forgotten)
            series = self._series[: self.count]
            series[np.isin(series, list(forgotten))] = _VOID
        self.committed, self.position = self.count, position

    def view(self) -> "BufferView":
        end = self.count
        return BufferView(self._scored[:end], self._series[:end], self._written[:end], self.forgotten)

    def _grow(self, capacity: int) -> None:
        def moved(old: np.ndarray) -> np.ndarray:
            new = np.zeros(capacity, old.dtype)
            as_bytes(new[: self.count])[:] = as_bytes(old[: self.count])
            return new

        self._scored, self._series, self._written = moved(self._scored), moved(self._series), moved(self._written)


class BufferView:
    def __init__(self, scored: Structs, series: np.ndarray, written: np.ndarray, forgotten: set[int]) -> None:
        self._scored, self._series, self._written = scored, series, written
        self.forgotten = forgotten

    def all(self) -> Structs:
        stored = to_stored(self._scored, self._written)
        return stored.compress(self._series != _VOID) if self.forgotten else stored

    def between(self, start: int, end: int) -> Structs:
        times = self._scored["time"]
        rows = np.flatnonzero((times >= start) & (times <= end) & (self._series != _VOID))
        return to_stored(self._scored.take(rows), self._written[rows])

    def of(self, series: int) -> Structs:
        rows = np.flatnonzero(self._series == series)
        return to_stored(self._scored.take(rows), self._written[rows])
