"""Asking the processor for a series' state a little before it is needed.

Past a few thousand series the models outgrow the cache, and the detectors would wait for memory a sixth of the time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from linkdrift_core.arrays import Struct
from linkdrift_core.constants import Derived

_CACHE_LINE: Derived[int] = 64
# LLVM's codes.
_READ: Derived[int] = 0
_EVERY_LEVEL: Derived[int] = 3
_DATA: Derived[int] = 1


def offset_of(dtype: Any, *path: str) -> int:
    """The byte at which a nested field starts."""
    return dtype.fields[path[0]][1] + offset_of(dtype[path[0]], *path[1:]) if path else 0


def prefetch(struct: Struct, start: int, stop: int) -> None:
    """Fetch a span of a struct's bytes. It changes nothing, so without the compiler it does nothing."""


@intrinsic
def _fetch_line(_: Any, struct: Any, offset: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        number = cgutils.int32_t
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], signature)
        address = builder.gep(builder.bitcast(arguments[0], cgutils.voidptr_t), [arguments[1]])
        builder.call(function, [address, number(_READ), number(_EVERY_LEVEL), number(_DATA)])

    return types.void(struct, offset), generate


@overload(prefetch, jit_options={"_nrt": False}, strict=False)  # type: ignore[typeddict-unknown-key]
def _compiled_prefetch(struct: Any, start: Any, stop: Any) -> Any:
    def fetch(struct: Struct, start: int, stop: int) -> None:
        for offset in range(start, stop, _CACHE_LINE):
            _fetch_line(struct, offset)  # type: ignore[call-arg]

    return fetch
