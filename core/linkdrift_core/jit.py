"""The decorators that compile every kernel."""

import ast
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from linkdrift_core.kernel_cache import KernelCache
from linkdrift_core.kernel_compiler import Kernel

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},  # lets sums vectorise, while NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}
_WIDE = {float: numba.float64, int: numba.int64, bool: numba.boolean}


def kernel(function: F) -> F:
    """Compile a function: cached on disk, free of the GIL, and dividing by zero as NumPy does."""
    return _compile(function)


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that it need not count references to its arrays."""
    return _compile(function, _nrt=False)


def generated_kernel(function: F) -> F:
    """A lean kernel that has no file. It is cached only as a part of its callers."""
    return _compile(function, cached=False, _nrt=False)


def for_kernels(value: Any) -> Any:
    """Arrays, or tuples of them, as kernels take them. With the compiler off, their fields must become attributes."""
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return value
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(for_kernels, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return value.view((np.record, value.dtype))
    return value


def _compile(function: F, cached: bool = True, **options: Any) -> F:
    # numba notices a change in the kernel's own file only, and would keep running a callee's old code. It names cache
    # files after __qualname__, so a digest of the imported source in that name makes them stale together.
    function.__qualname__ += "_" + _digest(function.__module__)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled: Any = Kernel(function, _OPTIONS | options)
    _widen_scalars(compiled, function)
    _widen_scalars(compiled.callee, function)
    if cached:
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


def _widen_scalars(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Compile for the annotated scalar types, instead of once for each width and constant that a caller passes."""
    wanted = [_WIDE.get(parameter.annotation) for parameter in inspect.signature(function).parameters.values()]
    compile_for = dispatcher.compile

    def widened(wide: Any, given: Any) -> Any:
        if wide is None or not isinstance(given, numba.types.Number | numba.types.Boolean):
            return given
        # A counter's unsigned 64 bits must stay exact.
        return (
            given if given == numba.uint64 or (wide != numba.float64 and isinstance(given, numba.types.Float)) else wide
        )

    def compile_widened(given: tuple[Any, ...]) -> Any:
        return compile_for(tuple(map(widened, wanted, given)))

    dispatcher.compile = compile_widened


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source and of all the project's source that it imports."""
    reached, queue = {module}, [module]
    while queue:
        found = _imports(queue.pop()) - reached
        reached |= found
        queue += found
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:8]


@functools.cache
def _source(module: str) -> str:
    try:
        return inspect.getsource(sys.modules[module])
    except (OSError, TypeError):
        return ""


@functools.cache
def _imports(module: str) -> frozenset[str]:
    names = set(getattr(sys.modules[module], "DYNAMIC_IMPORTS", ()))
    for node in ast.parse(_source(module)).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("linkdrift"):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.add(submodule if submodule in sys.modules else node.module)
    return frozenset(name for name in names if name in sys.modules)
