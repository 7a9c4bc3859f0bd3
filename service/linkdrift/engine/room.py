"""Large arrays that can grow where they are.

To copy a million series' models would stop the engine for seconds, and need their memory twice over. Addresses cost
nothing until they are written to, so a large array is given many more than it needs.
"""

import mmap
import sys
from contextlib import suppress

import numpy as np

from linkdrift_core.arrays import Structs, raw

_SMALL_BYTES = 4 << 20
_ROOM_FOR = 1 << 21  # elements at least, which is a row each for the default limit on series
_MAP_NORESERVE = 0x4000  # Linux's, or it refuses more addresses than it has memory


class _Room(mmap.mmap):
    pass


def roomy_zeros(length: int, dtype: np.dtype) -> Structs:
    if length * dtype.itemsize >= _SMALL_BYTES and sys.platform == "linux":
        with suppress(OSError):  # as under a limit on addresses
            room = _Room(-1, max(4 * length, _ROOM_FOR) * dtype.itemsize, flags=mmap.MAP_PRIVATE | _MAP_NORESERVE)
            with suppress(OSError):
                room.madvise(mmap.MADV_HUGEPAGE)
            return np.ndarray(len(room) // dtype.itemsize, dtype, room)[:length]
    return np.zeros(length, dtype)


def lengthened(array: Structs, length: int) -> Structs | None:
    """A longer view of an array from `roomy_zeros`, if it has the room."""
    whole = array.base
    if isinstance(whole, np.ndarray) and isinstance(whole.base, _Room) and len(whole) >= length:
        return whole[:length]
    return None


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
