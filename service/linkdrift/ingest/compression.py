"""Undoing a Content-Encoding, in bounded memory."""

import zlib

import cramjam

from linkdrift.model.errors import InputError, LimitError

ENCODINGS = ("identity", "gzip", "x-gzip", "deflate", "snappy", "zstd")
MAX_GZIP_MEMBERS = 64  # each costs a copy of the rest, and real senders write one


def decompress(body: bytes, encoding: str, limit: int) -> bytes:
    """`encoding` is one of `ENCODINGS`. Snappy is the block format."""
    if encoding == "identity" or not body:
        return body
    try:
        if encoding == "snappy":
            _check_size(cramjam.snappy.decompress_raw_len(body), limit)
            return bytes(cramjam.snappy.decompress_raw(body))
        return _unzstd(body, limit) if encoding == "zstd" else _inflate(body, limit)
    except (cramjam.DecompressionError, zlib.error) as error:
        raise InputError(f"the body is not valid {encoding}: {error}") from None


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise LimitError(f"the body unpacks to more than limits.body_bytes, {limit:d} bytes: send smaller batches")


def _inflate(body: bytes, limit: int) -> bytes:
    parts, size = [], 0
    for _ in range(MAX_GZIP_MEMBERS):
        stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # a gzip or a zlib header
        parts.append(stream.decompress(body, limit - size + 1))
        size += len(parts[-1])
        _check_size(size, limit)
        if not stream.eof:
            raise zlib.error("it is cut short")
        if not (body := stream.unused_data):
            return b"".join(parts)
    raise zlib.error(f"it has more than {MAX_GZIP_MEMBERS} members")


def _unzstd(body: bytes, limit: int) -> bytes:
    # A frame need not state its size, so it is unpacked into room that is too small until it fits.
    size = 16 * len(body)
    while True:
        room = bytearray(min(size, limit))
        try:
            return bytes(memoryview(room)[: cramjam.zstd.decompress_into(body, room)])
        except cramjam.DecompressionError as error:
            if "whole buffer" not in str(error):
                raise
        _check_size(len(room) + 1, limit)
        size *= 8
