"""Telling the user why a first run is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

from linkdrift_core.kernel_cache import KernelCache

_COMPILING = "compiling the detectors for this machine, which takes a minute or two"
NOTICE = f"{_COMPILING} and is done only once"


class _FirstCompileListener(event.Listener):
    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify, self._has_notified = notify, False

    def on_start(self, _: event.Event) -> None:
        if not self._has_notified:
            self._has_notified = True
            self._notify(_COMPILING if KernelCache.has_warned else NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation(notify: Callable[[str], None]) -> Iterator[None]:
    """Call `notify` once, as soon as a kernel is compiled. One that is loaded from the cache does not count."""
    with event.install_listener("numba:compile", _FirstCompileListener(notify)):
        yield
