"""The network of the discovered cables, read from the ports when it is asked for."""

import asyncio
from typing import NamedTuple

from linkdrift.model.config import Network
from linkdrift.model.discovered import discovered_network
from linkdrift.model.ports import PortFilter, PortView
from linkdrift.model.times import MINUTE
from linkdrift.runtime import Service
from linkdrift.runtime.partial import gaps
from linkdrift.store import clocks

PAGE = 2000  # ports; writes get their turn between two pages
_FEW = 8  # ports, enough to see that there is a cable
# A reading is kept for this many times as long as it took, so a small network is always fresh and a large one cheap.
_KEPT_FOR = 20
_LONGEST_KEPT = MINUTE
_CABLED = PortFilter(cabled=True)


class Discovered(NamedTuple):
    network: Network
    received_as: dict[str, str]  # for each link, the one that counts the same traffic at the far end
    senders: dict[str, PortView]  # and the port that sends it


class Discovery:
    def __init__(self, runtime: Service) -> None:
        self._runtime = runtime
        self._found: Discovered | None = None
        self._stale_at = clocks.monotonic()
        self._reading = asyncio.Lock()

    async def exists(self) -> bool:
        """Without reading all of it, as the page asks this every few seconds."""
        some = await self._runtime.ports(_CABLED, "", _FEW)
        return _assembled(some) is not None or (len(some) == _FEW and await self.read() is not None)

    async def read(self) -> Discovered | None:
        """None until there is a cable between two devices."""
        async with self._reading:
            if (started := clocks.monotonic()) >= self._stale_at:
                self._found = await asyncio.to_thread(_assembled, await all_ports(self._runtime, _CABLED))
                now = clocks.monotonic()
                # A reading that lacks a part of the cluster must not be given to a later request as whole.
                self._stale_at = now if gaps() else now + min(_KEPT_FOR * (now - started), _LONGEST_KEPT)
            return self._found


async def all_ports(runtime: Service, wanted: PortFilter) -> list[PortView]:
    ports = page = await runtime.ports(wanted, "", PAGE)
    while len(page) == PAGE:
        page = await runtime.ports(wanted, page[-1].port, PAGE)
        ports = ports + page
    return ports


def _assembled(ports: list[PortView]) -> Discovered | None:
    network = discovered_network((port.port, port) for port in ports)
    if network is None:
        return None
    senders = {f"{port.port}:out": port for port in ports}
    return Discovered(network, {link: f"{port.cable.peer}:in" for link, port in senders.items()}, senders)
