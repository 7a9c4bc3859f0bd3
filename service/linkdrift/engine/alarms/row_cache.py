"""A number for each series that follows from its names, worked out once."""

from collections.abc import Callable

import numpy as np

from linkdrift.engine.room import grown
from linkdrift.engine.series.registry import Registry
from linkdrift_core.arrays import Ints


class RowCache:
    """A row is worked out when it is first asked for, and again once another series has taken it."""

    def __init__(self, registry: Registry, work_out: Callable[[int], int]) -> None:
        self._registry, self._work_out = registry, work_out
        self._ids, self.values = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def of(self, rows: Ints) -> Ints:
        self._grow()
        ids = self._registry.latest["series"]
        stale = rows[self._ids[rows] != ids[rows]]
        if len(stale):
            stale = np.unique(stale)
            self.values[stale], self._ids[stale] = list(map(self._work_out, stale.tolist())), ids[stale]
        return self.values[rows]

    def of_one(self, row: int) -> int:
        self._grow()
        if self._ids[row] != (id := self._registry.latest["series"][row]):
            self.values[row], self._ids[row] = self._work_out(row), id
        return int(self.values[row])

    def _grow(self) -> None:
        self._ids, self.values = grown(self._ids, self._registry.extent), grown(self.values, self._registry.extent)
