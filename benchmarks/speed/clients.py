"""Requests that are made ahead, and a client so light that the servers get nearly all of the machine."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager

import cramjam
import httptools
import msgspec
import numpy as np

from benchmarks.speed.fleet import Fleet, Poll, interface
from linkdrift.model.times import SECOND

Encoder = Callable[[Poll], bytes]


def get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()


def _post(path: str, headers: str, body: bytes) -> bytes:
    return (
        f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n{headers}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
    )


def json_columns(fleet: Fleet) -> Encoder:
    def encode(poll: Poll) -> bytes:
        links = [fleet.links[row] for row in poll.rows.tolist()]
        body = {"time": poll.time // SECOND, "kind": "counter", "links": links, "values": poll.counts.tolist()}
        return _post("/api/v1/measurements", "Content-Type: application/json", msgspec.json.encode(body))

    return encode


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number: int, payload: bytes) -> bytes:
    return bytes([number << 3 | 2]) + _varint(len(payload)) + payload


def _sample(value: float, time: int) -> bytes:
    return _field(2, struct.pack("<BdB", 1 << 3 | 1, value, 2 << 3) + _varint(time))


def remote_write(fleet: Fleet) -> Encoder:
    """Version 1.0, with the labels that snmp_exporter gives."""

    def opening(row: int) -> bytes:
        device, name, direction = interface(row)
        labels = {"__name__": f"ifHC{direction.title()}Octets", "ifDescr": name, "ifIndex": name.rpartition("/")[2]}
        labels |= {"ifName": name, "instance": device, "job": "snmp"}
        spelled = b"".join(
            _field(1, _field(1, key.encode()) + _field(2, text.encode())) for key, text in labels.items()
        )
        return _field(1, spelled + placeholder)[: -len(placeholder)]

    placeholder = _sample(0, fleet.time)
    openings = np.array(list(map(opening, range(len(fleet.links)))), object)
    headers = (
        "Content-Type: application/x-protobuf\r\nContent-Encoding: snappy\r\nX-Prometheus-Remote-Write-Version: 0.1.0"
    )

    def encode(poll: Poll) -> bytes:
        samples = np.tile(np.frombuffer(_sample(0, poll.time), np.uint8), (len(poll.rows), 1))
        samples[:, 3:11] = poll.counts.astype("<f8")[:, None].view(np.uint8)
        parts = np.stack([openings[poll.rows], samples.view(f"V{len(placeholder)}")[:, 0].astype(object)], axis=1)
        return _post("/api/v1/write", headers, bytes(cramjam.snappy.compress_raw(b"".join(parts.ravel().tolist()))))

    return encode


def shards(polls: Iterable[Poll], encode: Encoder, samples: int, clients: int) -> list[list[bytes]]:
    """Each client's requests. As with Prometheus's shards, a series always goes through the same one."""
    queues: list[list[bytes]] = [[] for _ in range(clients)]
    for poll in polls:
        numbers, starts = np.unique(poll.rows // samples, return_index=True)
        for number, start, stop in zip(numbers, starts, [*starts[1:], None], strict=True):
            queues[number % clients].append(encode(Poll(poll.time, poll.rows[start:stop], poll.counts[start:stop])))
    return queues


class Connection(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport, self._parser = transport, httptools.HttpResponseParser(self)
        self._answer: asyncio.Future[int] = asyncio.Future()
        self._answer.set_result(0)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_message_complete(self) -> None:
        if not self._answer.done():
            self._answer.set_result(self._parser.get_status_code())

    def connection_lost(self, error: Exception | None) -> None:
        if not self._answer.done():
            self._answer.set_exception(ConnectionError("the server closed the connection"))

    async def ask(self, request: bytes) -> float:
        """The seconds until the whole answer has come."""
        self._answer, began = asyncio.Future(), time.perf_counter()
        self._transport.write(request)
        if (status := await self._answer) >= 300:
            raise RuntimeError(f"the server answered {status} to {request[:40]!r}")
        return time.perf_counter() - began


@asynccontextmanager
async def connected(port: int) -> AsyncIterator[Connection]:
    transport, connection = await asyncio.get_running_loop().create_connection(Connection, "127.0.0.1", port)
    try:
        yield connection
    finally:
        transport.close()


async def send(port: int, queues: Sequence[Iterable[bytes]]) -> list[float]:
    """Each queue through a connection of its own, as fast as the answers come. Gives each request's seconds."""

    async def client(queue: Iterable[bytes]) -> list[float]:
        async with connected(port) as connection:
            return [await connection.ask(request) for request in queue]

    return [seconds for each in await asyncio.gather(*map(client, queues)) for seconds in each]
