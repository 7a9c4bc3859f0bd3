"""A durable note of the last message of a kind, so that neither a restart nor another node sends it again."""

from typing import Self

from linkdrift.model.times import MINUTE
from linkdrift.runtime import Service

_MINUTES = 2**32


class LastSent:
    """It is kept as a consumer's cursor, which a cluster shares and a backup holds.

    A cursor only rises, while a time may go back with a clock that was wrong. So it is `notes · 2³² + minutes`.
    """

    def __init__(self, runtime: Service, name: str, cursor: int) -> None:
        self._runtime, self._name = runtime, name
        self._notes, self._minutes = divmod(cursor, _MINUTES)

    @classmethod
    async def read(cls, runtime: Service, name: str) -> Self:
        return cls(runtime, name, int(await runtime.cursor(name)))

    @property
    def time(self) -> int | None:
        return self._minutes * MINUTE if self._notes else None

    async def note(self, time: int) -> None:
        """If the store fails, this process still remembers."""
        self._notes, self._minutes = self._notes + 1, time // MINUTE
        await self._runtime.advance(self._name, str(self._notes * _MINUTES + self._minutes))
