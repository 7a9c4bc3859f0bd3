"""What the drill's five weeks cost in processor time and disk, beside an earlier release and Prometheus."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.speed import servers
from benchmarks.speed.measuring import MissingPeerError, Row, Size, multiple
from benchmarks.wiring import drill_module

_SEED = 1
_COUNTED = ("Octets", "Pkts", "Errors", "Discards")


class _Tee:
    """Sends each of the drill's requests to every server in turn, so that all meet the same machine."""

    def __init__(self, services: list[servers.Server], prometheus: servers.Server) -> None:
        self._services, self._prometheus = services, prometheus

    def post(self, path: str, **request: Any) -> httpx.Response:
        for server in (*self._services[1:], self._prometheus):
            server.client.post(path, **request).raise_for_status()
        return self._services[0].client.post(path, **request).raise_for_status()

    def get(self, path: str, **request: Any) -> httpx.Response:
        answers = [server.client.get(path, **request) for server in self._services]
        return answers[0]


def _counter_readings(fleet: Any) -> int:
    return sum(
        int(np.isfinite(values[[one["__name__"].endswith(_COUNTED) for one in labels]]).sum())
        for _, labels, values in fleet.polls()
    )


def _bytes_in(folder: Path) -> int:
    """Less linkdrift's checkpoints, which grow with the series and not with time."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.parent.name != "checkpoints")
    return sum(path.stat().st_size for path in files)


def drill(size: Size) -> Iterator[Row]:
    if not (size.shared / "drill").exists():
        raise MissingPeerError(f"there is no drill in {size.shared}")
    module = drill_module(size.shared)
    fleet = module.Fleet(_SEED, module.Style())
    incidents = module.Scenario(fleet).play()
    with ExitStack() as stack:
        ours, earlier, theirs = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(3))
        services = [stack.enter_context(servers.linkdrift(ours))]
        if size.release:
            services.append(stack.enter_context(servers.linkdrift(earlier, **size.release_environment)))
        prometheus = stack.enter_context(servers.prometheus(theirs, "--storage.tsdb.retention.time=90d"))
        everyone = [*services, prometheus]
        before = [server.settled_cpu_seconds() for server in everyone]
        result = module.judge(fleet, incidents, *module.run(fleet, _Tee(services, prometheus)))
        seconds = [server.settled_cpu_seconds() - began for server, began in zip(everyone, before, strict=True)]
        folders = [ours / "data", *[earlier / "data"] * bool(size.release), theirs / "prometheus"]
        points = _counter_readings(fleet)
        disk = [_bytes_in(folder) / points for folder in folders]
    names = [*["the earlier release"] * bool(size.release), servers.prometheus_release()]
    for name, other in zip(names, seconds[1:], strict=True):
        yield Row(
            "The server's CPU time", f"{seconds[0]:.1f} s", f"{name}: {other:.1f} s", multiple(seconds[0] / other)
        )
    for name, other in zip(names, disk[1:], strict=True):
        work = f"Bytes on disk for each of {points:,} counter readings"
        yield Row(work, f"{disk[0]:.1f}", f"{name}: {other:.1f}", multiple(disk[0] / other))
    yield Row("Incidents handled right", f"{result['right']:.2f}")
