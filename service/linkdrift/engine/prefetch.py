"""Asking the processor for a series' state a little before it is needed.

Past a few thousand series the models outgrow the cache, and the detectors would wait for memory a sixth of the time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from linkdrift_core.arrays import Struct

_CACHE_LINE = 64


def offset_of(dtype: Any, *path: str) -> int:
    """The byte of a record at which a nested field starts."""
    return dtype.fields[path[0]][1] + offset_of(dtype[path[0]], *path[1:]) if path else 0


def prefetch(record: Struct, start: int, stop: int) -> None:
    """Fetch a span of a record's bytes. It changes nothing, so without the compiler it does nothing."""


@intrinsic
def _fetch_line(_: Any, record: Any, offset: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        number = cgutils.int32_t
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], signature)
        address = builder.gep(builder.bitcast(arguments[0], cgutils.voidptr_t), [arguments[1]])
        builder.call(function, [address, number(0), number(3), number(1)])  # to read, into every level, as data

    return types.void(record, offset), generate


@overload(prefetch, jit_options={"_nrt": False}, strict=False)  # type: ignore[typeddict-unknown-key]
def _compiled_prefetch(record: Any, start: Any, stop: Any) -> Any:
    def fetch(record: Struct, start: int, stop: int) -> None:
        for offset in range(start, stop, _CACHE_LINE):
            _fetch_line(record, offset)  # type: ignore[call-arg]

    return fetch
