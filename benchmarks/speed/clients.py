"""Requests that are made ahead, and a client so light that the servers get nearly all of the machine."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Protocol

import cramjam
import httptools
import msgspec
import numpy as np

from benchmarks.speed.fleet import PORT_METRICS, Fleet, Poll, interface
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Ints

_COUNTERS = dict(zip(PORT_METRICS, ("ifHC{}Octets", "ifHC{}UcastPkts", "if{}Errors", "if{}Discards"), strict=True))
_FACTS = {"ifHighSpeed": 100_000, "ifOperStatus": 1, "ifAdminStatus": 1}


class Encoder(Protocol):
    def __call__(self, poll: Poll) -> bytes:
        """A request for rows that `requests_of` has put together."""

    def requests_of(self, rows: Ints, samples: int) -> Ints:
        """For each row a number, which about so many samples share."""

    def facts_in(self, poll: Poll) -> int:
        """The samples that it adds to the counters."""


def get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()


def _post(path: str, headers: str, body: bytes) -> bytes:
    return (
        f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n{headers}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
    )


class JsonColumns:
    """A body has one metric."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._metrics = fleet, len(set(fleet.metrics))

    def __call__(self, poll: Poll) -> bytes:
        fleet = self._fleet
        body = {"time": poll.time // SECOND, "kind": "counter", "metric": fleet.metrics[poll.rows[0]]}
        body |= {"links": [fleet.links[row] for row in poll.rows.tolist()], "values": poll.counts.tolist()}
        return _post("/api/v1/measurements", "Content-Type: application/json", msgspec.json.encode(body))

    def requests_of(self, rows: Ints, samples: int) -> Ints:
        return rows // (samples * self._metrics) * self._metrics + rows % self._metrics

    def facts_in(self, poll: Poll) -> int:
        return 0


class JsonRows(JsonColumns):
    """A body has whole ports, as a poller gives them."""

    def __call__(self, poll: Poll) -> bytes:
        links, metrics = self._fleet.links, self._fleet.metrics
        readings = zip(poll.rows.tolist(), poll.counts.tolist(), strict=True)
        rows = [{"link": links[row], "metric": metrics[row], "value": count} for row, count in readings]
        body = {"time": poll.time // SECOND, "kind": "counter", "measurements": rows}
        return _post("/api/v1/measurements", "Content-Type: application/json", msgspec.json.encode(body))

    def requests_of(self, rows: Ints, samples: int) -> Ints:
        return rows // samples


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number: int, payload: bytes) -> bytes:
    return bytes([number << 3 | 2]) + _varint(len(payload)) + payload


def _sample(value: float, time: int) -> bytes:
    return _field(2, struct.pack("<BdB", 1 << 3 | 1, value, 2 << 3) + _varint(time))


class RemoteWrite:
    """Version 1.0, with the labels that snmp_exporter gives. `with_facts` adds each port's speed and two statuses."""

    _HEADERS = (
        "Content-Type: application/x-protobuf\r\nContent-Encoding: snappy\r\nX-Prometheus-Remote-Write-Version: 0.1.0"
    )

    def __init__(self, fleet: Fleet, with_facts: bool = False) -> None:
        metrics, rows = len(set(fleet.metrics)), range(len(fleet.links))
        self._port_rows, self._facts = 2 * metrics, _FACTS if with_facts else {}
        self._placeholder = _sample(0, fleet.time)
        counters = [self._opening(row // metrics, _COUNTERS[fleet.metrics[row]]) for row in rows]
        facts = [[self._opening(row // metrics, name) for name in self._facts] for row in rows[:: self._port_rows]]
        self._counter_openings, self._fact_openings = np.array(counters, object), np.array(facts, object)

    def __call__(self, poll: Poll) -> bytes:
        ports = self._ports_in(poll)
        openings = np.concatenate((self._counter_openings[poll.rows], self._fact_openings[ports].ravel()))
        values = np.concatenate((poll.counts, np.tile(list(self._facts.values()), len(ports))))
        samples = np.tile(np.frombuffer(_sample(0, poll.time), np.uint8), (len(values), 1))
        samples[:, 3:11] = values.astype("<f8")[:, None].view(np.uint8)
        parts = np.stack([openings, samples.view(f"V{len(self._placeholder)}")[:, 0].astype(object)], axis=1)
        body = cramjam.snappy.compress_raw(b"".join(parts.ravel().tolist()))
        return _post("/api/v1/write", self._HEADERS, bytes(body))

    def requests_of(self, rows: Ints, samples: int) -> Ints:
        if not self._facts:
            return rows // samples
        return rows // self._port_rows // (samples // (self._port_rows + len(self._facts)))

    def facts_in(self, poll: Poll) -> int:
        return len(self._ports_in(poll)) * len(self._facts)

    def _ports_in(self, poll: Poll) -> Ints:
        return np.unique(poll.rows // self._port_rows)

    def _opening(self, link: int, name: str) -> bytes:
        """A series, up to its sample."""
        device, port, direction = interface(link)
        labels = {"__name__": name.format(direction.title()), "ifAlias": f"to rack {link // 2}", "ifDescr": port}
        labels |= {"ifIndex": port.rpartition("/")[2], "ifName": port, "instance": device, "job": "snmp"}
        spelled = b"".join(
            _field(1, _field(1, key.encode()) + _field(2, text.encode())) for key, text in labels.items()
        )
        return _field(1, spelled + self._placeholder)[: -len(self._placeholder)]


def shards(polls: Iterable[Poll], encode: Encoder, samples: int, clients: int) -> list[list[bytes]]:
    """Each client's requests. As with Prometheus's shards, a series always goes through the same one."""
    queues: list[list[bytes]] = [[] for _ in range(clients)]
    for poll in polls:
        requests = encode.requests_of(poll.rows, samples)
        order = np.argsort(requests, kind="stable")
        numbers, starts = np.unique(requests[order], return_index=True)
        for number, some in zip(numbers, np.split(order, starts[1:]), strict=True):
            queues[number % clients].append(encode(Poll(poll.time, poll.rows[some], poll.counts[some])))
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
