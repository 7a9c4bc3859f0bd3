"""What a cluster costs: `python -m benchmarks.cluster`. It needs Linux and `nats-server`.

Three brokers, the nodes and the senders all share this machine, so the processor time per point says more than the
throughput does.
"""

import argparse
import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks.markdown import table
from linkdrift.cluster.blobs import Blob
from linkdrift.cluster.history import Segment
from linkdrift.cluster.ownership import UnitMetadata
from linkdrift.store.packing import unpack
from tests.servers import Server, client_of, linkdrift
from tests.service.cluster.brokers import Brokers, brokers, cluster_table, node, settle, start_all

PARTITIONS = 16
SENDERS = 4
LINKS_PER_DEVICE = 64
FIRST_TIME, STEP = 1_700_000_100, 300
WARM_STEPS = 15  # by then every series is scored


class Load:
    """Each sender has its own links, and sends all of them once a step."""

    def __init__(self, series: int) -> None:
        links = [
            f"r{n // LINKS_PER_DEVICE}/et-{n % LINKS_PER_DEVICE // 2}:{('in', 'out')[n % 2]}" for n in range(series)
        ]
        self._links = [part.tolist() for part in np.array_split(np.array(links), SENDERS)]
        self._random = np.random.default_rng(1)
        self._step = 0

    def bodies(self, steps: int) -> list[list[bytes]]:
        """By sender."""
        first, self._step = self._step, self._step + steps
        return [[self._body(links, step) for step in range(first, self._step)] for links in self._links]

    def _body(self, links: list[str], step: int) -> bytes:
        values = np.round(1e7 * self._random.lognormal(0, 0.05, len(links))).tolist()
        return msgspec.json.encode({"kind": "rate", "time": FIRST_TIME + step * STEP, "links": links, "values": values})


def send(servers: list[Server], bodies: list[list[bytes]]) -> float:
    """The seconds until all are taken."""

    def sender(number: int) -> None:
        with client_of(servers[number % len(servers)].url) as client:
            for body in bodies[number]:
                while (answer := client.post("/api/v1/measurements", content=body)).status_code == 503:
                    time.sleep(0.05)
                if not answer.is_success:
                    raise RuntimeError(answer.text)

    began = time.perf_counter()
    with ThreadPoolExecutor(SENDERS) as threads:
        list(threads.map(sender, range(SENDERS)))
    return time.perf_counter() - began


def processor_seconds(servers: Iterable[Server]) -> float:
    fields = (Path(f"/proc/{each.process.pid}/stat").read_text().rpartition(")")[2].split() for each in servers)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def resident_bytes(servers: Iterable[Server]) -> int:
    pages = (int(Path(f"/proc/{each.process.pid}/statm").read_text().split()[1]) for each in servers)
    return sum(pages) * os.sysconf("SC_PAGESIZE")


def measure(servers: list[Server], three: Brokers, load: Load, series: int, steps: int) -> list[str]:
    empty = resident_bytes(servers)
    send(servers, load.bodies(WARM_STEPS))
    bodies, points = load.bodies(steps), series * steps
    before = processor_seconds(servers), processor_seconds(three.values())
    seconds = send(servers, bodies)
    return [
        f"{points / seconds:,.0f}",
        f"{(processor_seconds(servers) - before[0]) / points * 1e6:.1f}",
        f"{(processor_seconds(three.values()) - before[1]) / points * 1e6:.2f}",
        f"{(resident_bytes(servers) - empty) / 2**20:,.0f}",
    ]


def refused_for(survivor: Server, load: Load, fault: Callable[[], object]) -> str:
    """From a fault until a step of every link has been taken."""
    bodies, began = load.bodies(1), time.perf_counter()
    fault()
    send([survivor], bodies)
    return f"{time.perf_counter() - began:.1f}"


def faults(nodes: list[Server], three: Brokers, name: str, load: Load) -> Iterator[tuple[str, str]]:
    survivor, victim = nodes
    yield "no fault", refused_for(survivor, load, lambda: None)
    yield "a node is killed", refused_for(survivor, load, victim.kill)
    victim.start()
    settle(nodes, PARTITIONS)
    yield "a node hangs", refused_for(survivor, load, lambda: victim.process.send_signal(signal.SIGSTOP))
    victim.process.send_signal(signal.SIGCONT)
    settle(nodes, PARTITIONS)
    yield "a node is stopped", refused_for(survivor, load, victim.process.terminate)
    yield "the log's leading broker is killed", refused_for(survivor, load, three.leader(f"{name}_log").kill)


def stored(three: Brokers, name: str, server: Server, series: int, steps: int) -> list[tuple[str, str]]:
    """A clean stop leaves all of the history and a checkpoint of each partition on the brokers."""

    async def sizes(jetstream: Any) -> tuple[int, int]:
        async def value(stream: str, kind: Any, **which: Any) -> Any:
            return msgspec.msgpack.decode((await jetstream.get_msg(stream, **which)).data, type=kind)

        async def chunks(blob: Blob) -> list[bytes]:
            found, sequence, subject = [], blob.sequence, f"{name}.blobs.{blob.subject}"
            for _ in range(blob.chunks):
                message = await jetstream.get_msg(f"{name}_blobs", sequence, subject, next=True)
                found, sequence = [*found, message.data], message.seq + 1
            return found

        models = history = 0
        for unit in range(PARTITIONS):
            metadata = await value(f"KV_{name}_state", UnitMetadata, subject=f"$KV.{name}_state.partition-{unit}")
            models += sum(map(len, await chunks(metadata.checkpoints[max(metadata.checkpoints)].state)))
            (index,) = await chunks(metadata.history)
            for segment in msgspec.msgpack.decode(unpack(index[4:]), type=list[Segment]):
                history += sum(map(len, await chunks(segment.blob)))
        return models, history

    log = three.stream(f"{name}_log").state
    server.stop()
    models, history = three.ask(sizes)
    return [
        ("a point in the log", f"{log.bytes / log.messages * SENDERS * PARTITIONS / series:.0f}"),
        ("a point of history", f"{history / series / steps:.0f}"),
        ("a series in a checkpoint", f"{models / series:,.0f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=50_000)
    parser.add_argument("--steps", type=int, default=40)
    options = parser.parse_args()
    series, steps, rows = options.series, options.steps, []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with linkdrift(folder / "single", "[cluster]\nkeyed = true") as single:
            rows.append(["a single process", *measure([single], Brokers(), Load(series), series, steps)])
        for count in (1, 2):
            with contextlib.ExitStack() as stack:
                three, load = stack.enter_context(brokers(folder / f"brokers-{count}")), Load(series)
                config, name = cluster_table(PARTITIONS, lease="5s")
                nodes = start_all(stack, [node(folder / f"{count}-{n}", three.nats, config) for n in range(count)])
                settle(nodes, PARTITIONS)
                rows.append([("one node", "two nodes")[count - 1], *measure(nodes, three, load, series, steps)])
                if count == 1:
                    sizes = stored(three, name, nodes[0], series, WARM_STEPS + steps)
                else:
                    outages = list(faults(nodes, three, name, load))
    print(f"{series:,} series, {steps} steps, {os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}\n")
    print(table(["", "points/s", "µs/point, linkdrift", "µs/point, brokers", "MiB added"], rows), end="\n\n")
    print(table(["fault", "seconds until a whole step is taken"], outages), end="\n\n")
    print(table(["on each broker", "bytes"], sizes))


if __name__ == "__main__":
    main()
