"""Protobuf's wire format, walked without building messages."""

import numpy as np

from linkdrift_core.arrays import Ints
from linkdrift_core.jit import kernel, lean_kernel

VARINT, FIXED_64, BYTES, FIXED_32 = 0, 1, 2, 5
MALFORMED = -1
MAX_DEPTH = 128  # protobuf's own parser gives up sooner


@lean_kernel
def varint(data: Ints, at: int, end: int) -> tuple[int, int]:
    """The number at `at`, and where it ends: past `end` if it is cut short."""
    number = shift = 0
    while at < end and shift < 64:
        byte = int(data[np.uint64(at)])
        at += 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, at
        shift += 7
    return 0, end + 1


@lean_kernel
def field(data: Ints, at: int, end: int) -> tuple[int, int, int]:
    """The tag of the field at `at`, or MALFORMED; and where its payload starts and stops."""
    if at + 2 <= end:  # most are short strings or messages, whose tag and size take a byte each
        tag, size = int(data[np.uint64(at)]), int(data[np.uint64(at + 1)])
        if tag & 0x87 == BYTES and tag >= 8 and size < 128 and at + 2 + size <= end:
            return tag, at + 2, at + 2 + size
    return _any_field(data, at, end)


@lean_kernel
def _any_field(data: Ints, at: int, end: int) -> tuple[int, int, int]:
    tag, start = varint(data, at, end)
    wire = tag & 7
    stop = end + 1
    if wire == BYTES:
        size, start = varint(data, start, end)
        if 0 <= size <= end:
            stop = start + size
    elif wire == VARINT:
        stop = varint(data, start, end)[1]
    elif wire in (FIXED_64, FIXED_32):
        stop = start + (8 if wire == FIXED_64 else 4)
    return (tag, start, stop) if stop <= end and tag >= 8 else (MALFORMED, end, end)


@kernel
def count_parts(data: Ints) -> int:
    """About how many messages and strings a parser would build. With no schema, each is tried as a message."""
    ends = np.full(MAX_DEPTH, len(data))
    parts = depth = at = 0
    while at < len(data):
        while at == ends[depth]:
            depth -= 1
        tag, start, stop = field(data, at, ends[depth])
        if tag == MALFORMED:
            at += 1  # and not to the end: a parser skips old-style groups, and goes on
        elif tag & 7 == BYTES and depth + 1 < MAX_DEPTH:
            parts, depth, at = parts + 1, depth + 1, start
            ends[depth] = stop
        else:
            at = stop
    return parts
