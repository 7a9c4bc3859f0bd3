"""A network to follow tutorial.md with: six simulated devices, polled every minute.

It writes their history into a Prometheus data folder with promtool, and then answers scrapes as snmp_exporter would.
POST /cut cuts a cable for half an hour, and POST /pager prints what Alertmanager sends.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import numpy as np

from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.model.batch import Batch, Kind
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS
from linkdrift_core.simulate.fleet.effects import Change, Effect
from linkdrift_core.simulate.fleet.network import Fleet
from linkdrift_core.simulate.fleet.providers import small_provider

STEP = 60
SEED = 7
BLOCK = 6 * HOUR_SECONDS  # one of the lengths that promtool gives a block
COUNTERS = {
    ("in", "bytes"): "ifHCInOctets",
    ("out", "bytes"): "ifHCOutOctets",
    ("in", "packets"): "ifHCInUcastPkts",
    ("out", "packets"): "ifHCOutUcastPkts",
    ("in", "errors"): "ifInErrors",
    ("out", "discards"): "ifOutDiscards",
}
FACTS = {Kind.CAPACITY: "ifHighSpeed", Kind.ADMIN_UP: "ifAdminStatus", Kind.OPER_UP: "ifOperStatus"}
CUT_PORT, CUT_MINUTES = "fra-cr1/2/1/2", 30

Series = tuple[str, str, list[int], list[int]]  # device, name with labels, Unix seconds, values


class Lab:
    def __init__(self, now: int, history_seconds: int) -> None:
        self._fleet = Fleet(14, SEED, design=small_provider)
        self._poller = Poller(self._fleet, now - history_seconds, Style(step=STEP, uptime=False), SEED)
        self._indexes = {port.name: index for index, port in enumerate(self._fleet.layout.ports, 1)}
        self._cables = {port.name: port.cables for port in self._fleet.layout.ports}
        devices = {name: (number,) for number, name in enumerate(self._fleet.layout.systems)}
        self._effects = [  # a LAG loses a member, a router restarts, and another drops 6 % of its traffic
            Effect(Change.CUT, self._cables["lon-cr1/TenGigE0/1/0/4"], *_span(now - 5 * DAY_SECONDS, 90)),
            Effect(Change.POWER_OFF, devices["ams-cr1"], *_span(now - 3 * DAY_SECONDS, 9)),
            Effect(Change.DROP, devices["fra-cr1"], *_span(now - 2 * DAY_SECONDS, 70), 0.06),
        ]
        self._latest: list[Series] = []

    def write_history(self, folder: Path) -> None:
        while (now := int(time.time())) - self._poller.time >= STEP:
            with tempfile.NamedTemporaryFile("w") as text:
                for device, name, times, values in self._poll(min(now, (self._poller.time // BLOCK + 1) * BLOCK)):
                    series = name.replace("{", f'{{job="snmp",instance="{device}",', 1)
                    text.writelines(f"{series} {value} {at}\n" for at, value in zip(times, values, strict=True))
                print("# EOF", file=text, flush=True)
                command = ["promtool", "tsdb", "create-blocks-from", f"--max-block-duration={BLOCK}s", "openmetrics"]
                subprocess.run([*command, text.name, folder], check=True, stdout=subprocess.DEVNULL)

    def scrape(self, target: str) -> str:
        if (now := int(time.time())) - self._poller.time >= STEP:
            self._latest = list(self._poll(now))
        own = (series for series in self._latest if series[0] == target)
        return "".join(f"{name} {values[-1]} {1000 * times[-1]}\n" for _, name, times, values in own)

    def cut(self) -> str:
        self._effects.append(Effect(Change.CUT, self._cables[CUT_PORT], *_span(int(time.time()), CUT_MINUTES)))
        return f"The cable at {CUT_PORT} is cut for {CUT_MINUTES} minutes.\n"

    def _poll(self, until: int) -> Iterator[Series]:
        return self._as_if_mib(self._poller.poll((until - self._poller.time) // STEP, self._effects))

    def _as_if_mib(self, batch: Batch) -> Iterator[Series]:
        for number, (link, metric) in enumerate(zip(batch.links, batch.metrics, strict=True)):
            port, _, direction = link.rpartition(":")
            device, _, interface = port.partition("/")
            labels = f'{{ifIndex="{self._indexes[port]}",ifName="{interface}",ifAlias="{batch.aliases.get(link, "")}"}}'
            own = batch.points[batch.points["series"] == number]
            for kind in map(Kind, np.unique(own["kind"])):
                points = own[own["kind"] == kind]
                if kind == Kind.COUNTER:
                    name, values = COUNTERS[direction, metric], points["count"]
                elif direction == "in":
                    name = FACTS[kind]
                    values = points["value"] / 1e6 if kind == Kind.CAPACITY else np.where(points["value"], 1, 2)
                else:
                    continue
                yield device, name + labels, (points["time"] // 1000).tolist(), values.astype(int).tolist()


def _span(start: int, minutes: int) -> tuple[int, int]:
    start -= start % STEP
    return start, start + 60 * minutes


def show_page(notification: dict[str, Any]) -> None:
    for alert in notification["alerts"]:
        notes = alert["annotations"]
        print(f"PAGE ({alert['status']}): {notes['summary']}\n{notes.get('url', '')}", flush=True)


def exporter(lab: Lab, port: int) -> HTTPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self._answer(lab.scrape(parse_qs(urlsplit(self.path).query).get("target", [""])[0]))

        def do_POST(self) -> None:
            if self.path == "/cut":
                self._answer(lab.cut())
            elif self.path == "/pager":
                show_page(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self._answer("")
            else:
                self.send_error(404)

        def log_message(self, format: str, *args: object) -> None:
            """A line for each scrape would bury the terminal."""

        def _answer(self, text: str) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write(text.encode())

    return HTTPServer(("127.0.0.1", port), Handler)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder, for Prometheus's --storage.tsdb.path")
    parser.add_argument("--days", type=float, default=14, help="of history (default: 14)")
    parser.add_argument("--port", type=int, default=9116)
    arguments = parser.parse_args()
    if arguments.folder.exists():
        parser.error(f"{arguments.folder} exists; the lab writes only into a new folder")
    lab = Lab(int(time.time()), round(arguments.days * DAY_SECONDS))
    with exporter(lab, arguments.port) as server:
        print(f"Writing {arguments.days:g} days of history into {arguments.folder} ...", flush=True)
        lab.write_history(arguments.folder)
        print(f"Ready: start Prometheus. Scrapes are answered on 127.0.0.1:{arguments.port}.", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
