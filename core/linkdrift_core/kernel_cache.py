"""Where compiled kernels are kept. Wherever numba's own cache would raise an error, they are kept elsewhere or not."""

import functools
import inspect
import logging
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.misc.appdirs import AppDirs

logger = logging.getLogger("linkdrift.kernels")

_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


class KernelCache(caching.NullCache):
    """One kernel's cache. It looks for its folders at the kernel's first call."""

    has_warned = False  # of a fault in any kernel's cache: once is enough

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches:
            with suppress(Exception):  # a file that is unreadable or damaged only costs a compilation
                if (compiled := cache.load_overload(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        fault = None
        for cache in self._caches:
            try:
                return cache.save_overload(signature, compiled)
            except Exception as error:
                fault = error
        _warn(f"compiled kernels cannot be saved ({fault}), so they are compiled at each start")
        return None

    @functools.cached_property
    def _caches(self) -> list[Any]:
        with suppress(RuntimeError):  # numba can write to none of its folders
            return [caching.FunctionCache(self._function)]
        source = Path(inspect.getfile(self._function))
        under = caching._CacheLocator.get_suitable_cache_subpath(str(source))
        users = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
        folders = [Path(config.CACHE_DIR, under)] if config.CACHE_DIR else []  # type: ignore[attr-defined]
        folders += [source.parent / "__pycache__", *([users / under] if users.is_absolute() else [])]
        if private := _private_folder():
            folders.append(private / under)
        others = f"kept in {private}" if private else "compiled at each start"
        _warn(f"no cache folder is writable, so kernels that are not cached already are {others}")
        return [_cache_in(folder, self._function) for folder in folders]


def _warn(fault: str) -> None:
    if not KernelCache.has_warned:
        KernelCache.has_warned = True
        logger.warning("%s: set NUMBA_CACHE_DIR to a writable folder", fault)


@functools.cache
def _private_folder() -> Path | None:
    """A temporary folder that no other user can fill or replace, since a cache's files are run as code."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"linkdrift-kernels-{os.geteuid()}")
        around = folder.parent.stat()
        is_open = around.st_mode & _OTHERS_WRITE and not around.st_mode & stat.S_ISVTX
        if is_open or around.st_uid not in (0, os.geteuid()):
            return None
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
            return folder
    return None


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """numba's cache, in a folder that need not be writable."""

    class Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
        _py_file, _lineno = inspect.getfile(function), function.__code__.co_firstlineno

        @classmethod
        def from_function(cls, *_: Any) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

    class Files(caching.CompileResultCacheImpl):
        _locator_classes: Any = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Files

    return Cache(function)
