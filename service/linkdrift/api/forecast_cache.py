"""Rendered forecasts, kept so that the same request is fitted only once."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable

from linkdrift.model.errors import UnavailableError

MOST_WAITING = 32  # about ten seconds of fitting; past that, callers are asked to retry
CACHE_BYTES = 16 * 2**20


class ForecastCache:
    """Fits one forecast at a time. The oldest answers are dropped when it is full."""

    def __init__(self) -> None:
        self._fitting = asyncio.Lock()
        self._waiting = 0
        self._answers: OrderedDict[Hashable, bytes] = OrderedDict()

    async def get(self, key: Hashable, fit: Callable[[], Awaitable[bytes]]) -> bytes:
        if key in self._answers:
            return self._answers[key]
        if self._waiting >= MOST_WAITING:
            raise UnavailableError(f"{MOST_WAITING} forecasts are already waiting: try again shortly")
        self._waiting += 1
        try:
            async with self._fitting:
                if key not in self._answers:
                    self._add(key, await fit())
                return self._answers[key]
        finally:
            self._waiting -= 1

    def _add(self, key: Hashable, answer: bytes) -> None:
        while self._answers and len(answer) + sum(map(len, self._answers.values())) > CACHE_BYTES:
            self._answers.popitem(last=False)
        self._answers[key] = answer
