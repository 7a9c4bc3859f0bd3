"""Columns of integers that change little from row to row, in as few bytes as NumPy and Zstandard can make them.

Each value becomes its difference from the one before, with the sign in the lowest bit. The differences are split into
planes: all of a column's first bytes, then all of its second. A plane of zeros is left out, so a regular time or an
idle counter costs nothing. A plane of noise is kept as it is, since it would spoil the compression of the others.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cramjam
import msgspec
import numpy as np

from linkdrift_core.arrays import Ints

_NOISY = 0.97  # the share of a plane's bytes that are not zero


class Deltas(msgspec.Struct, array_like=True):
    count: int
    firsts: list[int]  # of each column
    noisy: int  # a bit for each plane that is in `noise`
    quiet: int  # and for each that is in `packed`
    noise: bytes
    packed: bytes


def encode(columns: Sequence[Ints], edges: Ints) -> list[Deltas]:
    """The rows between each two edges, on their own. The columns are of signed integers, 63 bytes wide at most."""
    starts, sizes = edges[:-1], np.diff(edges)
    planes = np.empty((sum(column.itemsize for column in columns), edges[-1]), np.uint8)
    filled, at = np.zeros((len(planes), len(starts)), np.int32), 0
    for column in columns:
        steps = np.empty_like(column)
        np.subtract(column[1:], column[:-1], out=steps[1:])
        steps[starts] = 0
        steps = (steps << 1) ^ (steps >> (8 * column.itemsize - 1))
        used = int(np.bitwise_or.reduce(steps)).to_bytes(column.itemsize, "little", signed=True)
        for byte in np.flatnonzero(list(used)).tolist():
            planes[at + byte] = steps.view(np.uint8)[byte :: column.itemsize]
            filled[at + byte] = np.add.reduceat(planes[at + byte] != 0, starts, dtype=np.int32)
        at += column.itemsize
    is_noisy = (filled >= _NOISY * sizes).T
    is_quiet = (filled > 0).T & ~is_noisy
    noisy_bits, quiet_bits = ((each @ (1 << np.arange(len(planes)))).tolist() for each in (is_noisy, is_quiet))
    firsts = np.array([column[starts] for column in columns]).T.tolist()
    found = []
    for index, (start, stop) in enumerate(pairwise(edges.tolist())):
        own = planes[:, start:stop]
        noise = own[is_noisy[index]].tobytes() if noisy_bits[index] else b""
        packed = bytes(cramjam.zstd.compress(own[is_quiet[index]].tobytes(), level=1)) if quiet_bits[index] else b""
        found.append(Deltas(stop - start, firsts[index], noisy_bits[index], quiet_bits[index], noise, packed))
    return found


def decode(deltas: Deltas, widths: Sequence[int]) -> list[Ints]:
    """`widths` has each column's, in bytes."""
    quiet: Any = cramjam.zstd.decompress(deltas.packed) if deltas.quiet else b""
    noisy_planes, quiet_planes = (
        iter(np.frombuffer(data, np.uint8).reshape(-1, deltas.count)) for data in (deltas.noise, quiet)
    )
    columns, plane = [], 1
    for width, first in zip(widths, deltas.firsts, strict=True):
        cells = np.zeros((deltas.count, width), np.uint8)
        for byte in range(width):
            if (deltas.noisy | deltas.quiet) & plane:
                cells[:, byte] = next(noisy_planes if deltas.noisy & plane else quiet_planes)
            plane <<= 1
        folded = cells.reshape(-1).view(f"<u{width}")
        steps = ((folded >> 1) ^ -(folded & 1)).view(f"<i{width}")
        steps[0] = first
        columns.append(steps.cumsum(dtype=steps.dtype))
    return columns
