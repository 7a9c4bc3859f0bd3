"""Background work that outlasts its own faults."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from linkdrift.model.errors import UnavailableError

logger = logging.getLogger("linkdrift.cluster")

_PAUSE_SECONDS = 0.25


def keep_running(what: str, work: Callable[..., Awaitable[None]], *arguments: int) -> asyncio.Task[None]:
    """Repeat `work` until the task is cancelled. That a unit or a broker is away is usual, and is not logged."""

    async def repeat() -> None:
        while True:
            try:
                await work(*arguments)
            except Exception as error:
                if not isinstance(error, UnavailableError):
                    logger.exception("%s failed", what)
                await asyncio.sleep(_PAUSE_SECONDS)

    return asyncio.create_task(repeat())
