"""Checksums and compression for every stored blob. SQLite checks the shape of its pages, not their contents."""

import struct
import zlib
from enum import IntEnum
from typing import Any

import cramjam

from linkdrift.store.errors import DamagedError

_HEAD = struct.Struct("<IB")


class Packing(IntEnum):
    PLAIN = 0
    LZ4 = 1
    ZSTD = 2
    PARTS = 3  # not compressed as a whole: a MessagePack array, whose parts each have a coding of their own


def pack(data: Any, packing: Packing) -> bytes:
    """Compress a buffer of bytes, and put its checksum and its packing before it."""
    if packing == Packing.LZ4:
        data = cramjam.lz4.compress_block(data)
    elif packing == Packing.ZSTD:
        data = cramjam.zstd.compress(data, level=1)
    return b"".join((_HEAD.pack(zlib.crc32(data, packing + 1), packing), data))


def has_parts(blob: bytes) -> bool:
    return isinstance(blob, bytes) and len(blob) >= _HEAD.size and blob[_HEAD.size - 1] == Packing.PARTS


def unpack(blob: bytes) -> memoryview:
    """The inverse of `pack`. Raises `DamagedError` if the checksum is wrong."""
    if not isinstance(blob, bytes) or len(blob) < _HEAD.size:
        raise DamagedError("it is cut short")
    checksum, packing = _HEAD.unpack_from(blob)
    data: Any = memoryview(blob)[_HEAD.size :]
    if zlib.crc32(data, packing + 1) != checksum:
        raise DamagedError("its checksum is wrong")
    if packing == Packing.LZ4:
        data = cramjam.lz4.decompress_block(data)
    elif packing == Packing.ZSTD:
        data = cramjam.zstd.decompress(data)
    return memoryview(data)
