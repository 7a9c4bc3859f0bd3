"""The brokers for a command, which blocks, can be interrupted, and does not wait for ever as a node does."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from linkdrift.cluster.broker import Broker
from linkdrift.cluster.connection import connect, connection_options
from linkdrift.cluster.membership import node_name
from linkdrift.model.errors import UnavailableError
from linkdrift.settings import ClusterSettings

CONNECT_SECONDS = 10.0


@contextmanager
def blocking_broker(settings: ClusterSettings) -> Iterator[Broker]:
    """The event loop runs on a thread of its own, so the caller can use `Broker.wait`."""
    options, connected, finished = connection_options(settings), Future[Broker](), Future[None]()

    async def hold_connection() -> None:
        try:
            broker = await _connect(options, settings)
        except Exception as error:
            connected.set_exception(error)
            return
        connected.set_result(broker)
        await asyncio.wrap_future(finished)
        await broker.close()

    thread = threading.Thread(target=lambda: asyncio.run(hold_connection()), daemon=True)
    thread.start()
    try:
        yield connected.result()
    finally:
        finished.set_result(None)
        if connected.done():
            thread.join()


async def _connect(options: dict[str, Any], settings: ClusterSettings) -> Broker:
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            return Broker(await connect(options, node_name()), settings)
    except TimeoutError:
        raise UnavailableError(f"no broker answers at {', '.join(options['servers'])}") from None
