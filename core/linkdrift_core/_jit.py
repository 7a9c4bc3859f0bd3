"""The decorators that compile every kernel."""

import ast
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Lets sums vectorise, while NaN and infinity keep their meaning.
_FASTMATH = {"contract", "reassoc", "nsz"}


def kernel(function: F) -> F:
    """Compile a function: cached on disk, free of the GIL, and dividing by zero as NumPy does."""
    return _compile(function)


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that it need not count references to its arrays."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    # numba notices a change in the kernel's own file only, and would keep running a callee's old code. It names cache
    # files after __qualname__, so a digest of the imported source in that name makes them stale together.
    function.__qualname__ += "_" + _digest(function.__module__)
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FASTMATH, **options)(function))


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
    names = set()
    for node in ast.parse(_source(module)).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("linkdrift"):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.add(submodule if submodule in sys.modules else node.module)
    return frozenset(name for name in names if name in sys.modules)
