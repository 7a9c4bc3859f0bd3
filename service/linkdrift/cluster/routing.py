"""Which partition a link belongs to.

Links that are modelled together share a key: their network's name, or else the place by which the engine groups them.
Where a name gives no device, that place can be the source, which a query does not know and a sender may change. So the
first node to see such a port writes its partition to a directory, and the first entry stands.
"""

import asyncio
import hashlib
from collections.abc import Iterator
from functools import partial
from itertools import repeat

import msgspec
import numpy as np

from linkdrift.cluster.broker import CHUNK_BYTES, REQUEST_SECONDS, Stream, retry
from linkdrift.engine.series.groups import Groups, place_of
from linkdrift.model.batch import Batch
from linkdrift.model.config import EngineConfig
from linkdrift.model.names import labels_of, port_of, unsplit
from linkdrift.model.ports import DIRECTIONS
from linkdrift.model.statements import Statement, SystemName, Uptime
from linkdrift_core.arrays import Ints

UNKNOWN = -1
DIRECTORY = "directory"  # its subject in the log
_MOST_CACHED = 4_000_000  # links; past this the routes are worked out anew, so that churn cannot fill the memory


def partition_of(key: str, partitions: int) -> int:
    digest = hashlib.blake2b(key.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little") % partitions


class Directory:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._sequence = 0
        self._reading = asyncio.Lock()
        self.ports: dict[str, int] = {}

    async def catch_up(self) -> None:
        async with self._reading:
            while message := await self._stream.next(DIRECTORY, self._sequence + 1):
                for port, partition in msgspec.msgpack.decode(message.data, type=dict[str, int]).items():
                    self.ports.setdefault(port, partition)
                self._sequence = message.sequence

    async def enter(self, proposals: dict[str, int]) -> None:
        await self.catch_up()
        new = [(port, partition) for port, partition in proposals.items() if port not in self.ports]
        size = max(1, CHUNK_BYTES // (16 + max((len(port.encode()) for port, _ in new), default=0)))
        for first in range(0, len(new), size):
            entries = msgspec.msgpack.encode(dict(new[first : first + size]))
            await retry(partial(self._stream.append, DIRECTORY, entries), REQUEST_SECONDS)
        await self.catch_up()


class Router:
    def __init__(self, config: EngineConfig, partitions: int, directory: Directory) -> None:
        self.config, self.partitions, self._directory = config, partitions, directory
        self.layout = hashlib.sha256(config.model_dump_json(include={"networks"}).encode()).hexdigest()[:16]
        self._network_of = Groups(config).network_of
        self._known: dict[str, int] = {}
        self._of_device: dict[str, set[int]] = {}  # networks may draw a device's ports to several partitions

    def of_network(self, name: str) -> int:
        return partition_of(name, self.partitions)

    async def find(self, links: list[str]) -> Ints:
        """Each link's partition; UNKNOWN for some that have never been written."""
        found = await self._look_up(links)
        if (found == UNKNOWN).any():
            await self._directory.catch_up()
            found = await self._look_up(links)
        return found

    async def place(self, links: list[str], sources: list[str]) -> Ints:
        """Each link's partition, for a write."""
        found = await self._look_up(links)
        while unknown := np.flatnonzero(found == UNKNOWN).tolist():
            wholes = [(unsplit(links[index]), sources[index]) for index in reversed(unknown)]
            places = {port_of(link): place_of(link, source) for link, source in wholes}
            await self._directory.enter({port: partition_of(place, self.partitions) for port, place in places.items()})
            found = await self._look_up(links)
        return found

    async def split(self, batch: Batch) -> dict[int, tuple[Ints, Batch]]:
        """Each partition's part of a batch, with the indices of its points in the whole."""
        of_series = await self.place(batch.links, batch.sources)
        parts = dict(_parts(batch, of_series[batch.points["series"]]))
        # A description may come without any point.
        sent = {link for _, part in parts.values() for link in part.aliases}
        loose = [link for link in batch.aliases if link not in sent]

        def part_of(partition: int) -> Batch:
            if partition not in parts:
                parts[partition] = np.empty(0, int), Batch([], [], [], batch.points[:0], {})
            return parts[partition][1]

        for link, partition in zip(loose, (await self.find(loose)).tolist(), strict=True):
            if partition != UNKNOWN:
                part_of(partition).aliases[link] = batch.aliases[link]
        for statement, partitions in zip(batch.statements, await self._concerned(batch.statements), strict=True):
            for partition in sorted(partitions - {UNKNOWN}):
                part_of(partition).statements.append(statement)
        return parts

    async def _concerned(self, statements: list[Statement]) -> list[set[int]]:
        """The partitions of each statement: its port's links', or all that have been seen to hold its device's."""
        ports = [each.port for each in statements if not isinstance(each, Uptime | SystemName)]
        found = await self.find([f"{port}:{direction}" for port in ports for direction in DIRECTIONS])
        of_ports = map(set, found.reshape(-1, len(DIRECTIONS)).tolist())
        return [
            set(self._of_device.get(each.device) or [partition_of(each.device, self.partitions)])
            if isinstance(each, Uptime | SystemName)
            else next(of_ports)
            for each in statements
        ]

    async def _look_up(self, links: list[str]) -> Ints:
        found = np.fromiter(map(self._known.get, links, repeat(UNKNOWN)), np.int16, len(links))
        if new := np.flatnonzero(found == UNKNOWN).tolist():
            if len(self._known) > _MOST_CACHED:
                self._known, self._of_device = {}, {}
            found[new] = await asyncio.to_thread(lambda: [self._route(links[index]) for index in new])
        return found

    def _route(self, link: str) -> int:
        # The engine that splits a link off another keeps it. A name that only looks so may have its own entry.
        whole = link if port_of(link) in self._directory.ports else unsplit(link)
        port, device = port_of(whole), labels_of(whole).device
        # A network that names one direction of a port draws the other to its partition.
        networks = (self._network_of(name)[0] for name in (whole, f"{port}:in", f"{port}:out"))
        if self.partitions == 1:
            partition = 0
        elif key := next(filter(None, networks), "") or device:
            partition = partition_of(key, self.partitions)
        elif (partition := self._directory.ports.get(port, UNKNOWN)) == UNKNOWN:
            return UNKNOWN
        self._of_device.setdefault(device, set()).add(partition)
        self._known[link] = partition
        return partition


def _parts(batch: Batch, of_points: Ints) -> Iterator[tuple[int, tuple[Ints, Batch]]]:
    order, sizes = np.argsort(of_points, kind="stable"), np.bincount(of_points)
    for partition, indices in enumerate(np.split(order, sizes.cumsum()[:-1])):
        if len(indices):
            yield partition, (indices, batch.take(indices))
