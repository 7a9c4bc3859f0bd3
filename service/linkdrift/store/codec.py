"""Commands as log entries."""

from typing import Any

import msgspec
import numpy as np

from linkdrift.engine.commands import Command
from linkdrift.engine.migration.config import stored_config
from linkdrift.engine.migration.fields import conform
from linkdrift.model.batch import POINT
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError, MigrationError
from linkdrift.store.layouts import as_bytes, describe, described
from linkdrift.store.packing import Packing, pack, unpack

_POINTS_EXTENSION = 1
_POINT_LAYOUT = describe(POINT)


def _to_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        points = (_POINT_LAYOUT, as_bytes(conform("points", value, POINT)).data)
        return msgspec.msgpack.Ext(_POINTS_EXTENSION, msgspec.msgpack.encode(points))
    if isinstance(value, EngineConfig):
        return value.model_dump(mode="json")
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a command cannot hold a {type(value).__name__}")


def _to_points(_code: int, data: memoryview) -> Any:
    description, points = msgspec.msgpack.decode(data, type=tuple[str, bytearray])
    return conform("points", np.frombuffer(points, described(description)), POINT)


def _to_config(_type: type, value: Any) -> EngineConfig:
    return stored_config(value)


_DECODER = msgspec.msgpack.Decoder(Command, dec_hook=_to_config, ext_hook=_to_points)


def encode_command(command: Command) -> bytes:
    try:
        return pack(msgspec.msgpack.encode(command, enc_hook=_to_plain), Packing.LZ4)
    except (UnicodeEncodeError, OverflowError) as error:
        raise InputError(f"the request cannot be stored: {error}") from None


def decode_command(entry: bytes) -> Command:
    """From any release. Raises `DamagedError` if its checksum fails, and `MigrationError` if it cannot be converted."""
    try:
        return _DECODER.decode(unpack(entry))
    except msgspec.DecodeError as error:
        raise MigrationError(f"it cannot be decoded: {error}") from None
