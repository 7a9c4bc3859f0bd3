"""The table of which links fill first, for a fleet of ports with two links each. A quarter are in LAGs of four."""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import servers
from benchmarks.speed.clients import RemoteWrite, send, shards
from benchmarks.speed.fleet import SERIES_PER_ROUTER, Fleet, warm
from benchmarks.speed.measuring import Row, Size, cpu_seconds, milliseconds, multiple, program
from benchmarks.speed.servers import Server
from linkdrift.engine.commands import Ingest
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.names import port_of
from linkdrift.model.statements import Aggregation
from linkdrift.model.times import DAY, SECOND
from linkdrift_core.capacity.trend import DAYS, fit_trends

_PEER_DAYS = 28
_MEMBERS = 4
_ASKED = 5  # times


def _with_past(fleet: Fleet, engine: Engine) -> float:
    """Gives each link a capacity and twelve weeks of peaks. Returns the CPU time of fitting their trends."""
    links, random = fleet.links, np.random.default_rng(0)
    points = np.zeros(len(links), POINT)
    points["time"], points["series"], points["kind"] = fleet.time, np.arange(len(links)), Kind.CAPACITY
    points["value"] = 1e10
    statements = [
        Aggregation(fleet.time, port_of(link), f"{link.partition('/')[0]}/ae{index // (2 * _MEMBERS)}")
        for row, link in enumerate(links)
        if (index := row % SERIES_PER_ROUTER) < SERIES_PER_ROUTER // 4 and row % 2
    ]
    batch = Batch(links, [BYTES] * len(links), [""] * len(links), points, statements=statements)
    engine.apply(Ingest(fleet.time, batch))

    levels = engine.snapshot(copy=False).arrays["busy_levels"]
    growth = random.normal(0.002, 0.004, (len(levels), 1)) * np.arange(-DAYS, 0)
    noise = 0.08 * random.standard_normal(growth.shape)
    levels["daily"]["peaks"] = 1e9 * random.beta(1, 3, (len(levels), 1)) * np.exp(growth + noise)
    levels["daily"]["last_day"] = fleet.time // DAY - 1
    return cpu_seconds(lambda: np.copyto(levels["trend"], fit_trends(levels["daily"]["peaks"])))


def _seconds(server: Server, path: str, holds: str, **query: object) -> float:
    taken = []
    for _ in range(_ASKED):
        began = time.perf_counter()
        answer = server.client.get(path, params=query)
        taken.append(time.perf_counter() - began)
        assert holds in answer.text, answer.text[:200]
    return float(np.median(taken))


def _prometheus(folder: Path, series: int) -> float:
    """Its points stand for daily peaks that a recording rule has worked out."""
    fleet = Fleet(series)
    with servers.prometheus(folder) as server:
        encode = RemoteWrite(fleet)
        for _ in range(_PEER_DAYS):
            asyncio.run(send(server.port, shards([fleet.poll(0)], encode, 10_000, 1)))
        query = (
            "topk(1000, predict_linear(ifHCInOctets[3h], 3600)) or topk(1000, predict_linear(ifHCOutOctets[3h], 3600))"
        )
        return _seconds(server, "/api/v1/query", '"value"', query=query, time=fleet.time / SECOND)


def capacity(size: Size) -> Iterator[Row]:
    program("prometheus")
    with tempfile.TemporaryDirectory() as name:
        fleet, engine = warm(2 * size.series, min(size.warm_days, 1))
        fitting = _with_past(fleet, engine)
        servers.save(engine, Path(name))
        del engine
        with servers.linkdrift(Path(name)) as server:
            server.settled_cpu_seconds()
            first = _seconds(server, "/api/v1/capacity", '"filling"')
            others = {
                work: _seconds(server, "/api/v1/capacity", holds, **query)
                for work, holds, query in (
                    ("The same, the first 10,000", '"filling"', {"limit": 10_000}),
                    ("The same, by the loss of a member", '"survives"', {"sort": "redundancy"}),
                    ("The same, with a search", '"link"', {"search": "xe-0/0/1"}),
                )
            }
        peer = _prometheus(Path(name), 2 * size.series)
    against = f"Prometheus's predict_linear on {_PEER_DAYS} points each: {milliseconds(peer)}"
    work = f"The first 1,000 links of {size.series:,} ports to fill"
    yield Row(work, milliseconds(first), against, multiple(peer / first), "under 1 s")
    yield from (Row(work, milliseconds(seconds)) for work, seconds in others.items())
    yield Row("Fitting every trend anew, once a day, CPU time", milliseconds(fitting))
