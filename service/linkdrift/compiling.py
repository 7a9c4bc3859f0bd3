"""Telling the user why a first run is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

NOTICE = "compiling the detectors for this machine, which takes about a minute and is done only once"


class _Herald(event.Listener):
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, _: event.Event) -> None:
        if not self._told:
            self._told = True
            self._tell(NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation(tell: Callable[[str], None]) -> Iterator[None]:
    """Call `tell` once, as soon as a kernel is compiled. One that is loaded from the cache does not count."""
    with event.install_listener("numba:compile", _Herald(tell)):
        yield
