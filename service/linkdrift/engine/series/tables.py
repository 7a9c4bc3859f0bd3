"""The engine's arrays: one record per series in each, and pools for state that only some series have."""

from collections import defaultdict

import msgspec
import numpy as np

from linkdrift.engine.series.room import lengthened, roomy_zeros
from linkdrift_core.arrays import Structs

NONE = -1
UNKNOWN, UP, DOWN = 0, 1, 2

INFO = np.dtype(
    [
        ("first_time", "<i8"),  # of the oldest interval in the history
        ("points", "<i8"),  # intervals taken in
        ("newest", "<i8"),  # the time of the newest reading
        ("readings", "<i8"),
        ("arrival", "<i8"),  # the wall clock when it came
        ("arrival_gap", "<i8"),  # the longest recent wait for a reading that was only delayed
        ("step", "<i4"),  # that the series is wired for; 0 while it is not
        ("tuning", "<i4"),  # 0 for the defaults, else the profile's position from 1
        ("plan", "<i4"),
        ("source", "<i4"),
        ("group", "<i4"),
        ("seat", "<i4"),  # the position among its group's members
        ("particles", "<i4"),  # index into the pool of particle filters
        ("pair", "<i4"),  # index into the pool of joint models of bytes and packets
        ("silent", "<i4"),  # the number of the `silent` alarm that it is part of; 0 for none
        ("capacity", "<f4"),  # bytes per second, as its device reports it
        ("capacity_in_force", "<f4"),
        ("capacity_fixed", "?"),  # by the settings, which then win
        ("used", "?"),
        ("packets", "u1"),  # which of the two in its pair it is
        ("final", "?"),
        ("admin", "u1"),  # UNKNOWN, UP or DOWN
        ("oper", "u1"),
        ("was_up", "?"),
    ],
    align=True,
)


def grown(array: Structs, length: int) -> Structs:
    """The array itself if it is long enough, or else a longer one that ends in zeros."""
    if length <= len(array):
        return array
    length = max(length, len(array) * 3 // 2)
    longer = lengthened(array, length)
    if longer is None:
        longer = roomy_zeros(length, array.dtype)
        raw(longer)[: len(array)] = raw(array)
    return longer


def raw(array: Structs) -> Structs:
    """A row of bytes per element. NumPy copies these many times faster than records with nested fields."""
    return array.view(np.uint8).reshape(len(array), array.dtype.itemsize)


class PoolState(msgspec.Struct):
    used: int
    free: dict[int, list[int]]


class Pool:
    """Runs of elements in one array, so that a kernel can reach them all. A run is handed out zeroed."""

    def __init__(self, dtype: np.dtype) -> None:
        self.array = np.zeros(0, dtype)
        self.used = 0
        self._free: dict[int, list[int]] = defaultdict(list)

    def take(self, length: int = 1) -> int:
        if self._free[length]:
            return self._free[length].pop()
        self.used += length
        self.array = grown(self.array, self.used)
        return self.used - length

    def give_back(self, start: int, length: int = 1) -> None:
        raw(self.array)[start : start + length] = 0
        if length:
            self._free[length].append(start)

    def state(self) -> PoolState:
        return PoolState(self.used, {length: starts for length, starts in self._free.items() if starts})

    def restore(self, array: Structs, state: PoolState) -> None:
        self.array, self.used, self._free = array, state.used, defaultdict(list, state.free)
