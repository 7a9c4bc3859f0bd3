"""The two things that recovery needs, on a local disk or on a broker. Faults are raised as `UnavailableError`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from linkdrift.engine.snapshot import Snapshot


class Log(Protocol):
    """Opaque entries in order. Positions are positive and rise, not always by one."""

    @property
    def last(self) -> int:
        """The highest position given out."""

    @property
    def trimmed(self) -> int:
        """The entries up to this position are gone."""

    def append(self, entries: Sequence[bytes]) -> Sequence[int]:
        """Make all of the entries durable, or none, and return their positions."""

    def read(self, after: int) -> Iterator[tuple[int, bytes]]:
        """The entries that follow a position, but for those in quarantine."""

    def quarantine(self, position: int, reason: str) -> None:
        """Keep an entry for a person to look at, and leave it out of every later `read`."""

    def trim(self, through: int) -> None: ...

    def skip_to(self, position: int) -> None:
        """Give out only positions above this one: the entries up to it were written once, and are lost."""


class Checkpoints(Protocol):
    """Snapshots of the engine, each named by the position of the last command in it."""

    def positions(self) -> list[int]:
        """Oldest first."""

    def reserve(self, length: int) -> None:
        """Do ahead, while writes go on, whatever makes the next `begin` quick for about this many bytes."""

    def begin(self, position: int, snapshot: Snapshot) -> Callable[[], None]:
        """Take what is needed from a snapshot whose arrays change once this returns.

        Writes wait for this call, so it leaves all that it can to the function that it returns, which runs in another
        thread and makes the checkpoint durable.
        """

    def load(self, position: int) -> Snapshot:
        """Raises `DamagedError` if it fails its checks."""

    def quarantine(self, position: int, reason: str) -> None: ...

    def remove(self, position: int) -> None: ...
