"""Traffic to send to a cluster and to a single process alike, and all that each then says of it."""

import csv
import gzip
import re
from dataclasses import dataclass

import httpx
import numpy as np

from tests.servers import wait_for

START = 1_700_000_100
STEP = 300
NETWORK = '[[networks]]\nname = "core"\nlinks = ["core-*"]\n'


@dataclass
class Traffic:
    links: list
    rates: np.ndarray  # a row for each step; NaN where a point is missing

    def body(self, steps):
        rows = [
            {"link": link, "time": START + step * STEP, "value": rate, "source": "poller"}
            for step in steps
            for link, rate in zip(self.links, self.rates[step].tolist(), strict=True)
            if rate == rate
        ]
        return {"kind": "rate", "measurements": rows}


def _columns(path, steps):
    with gzip.open(path, "rt") as file:
        header, *rows = (row[1:] for row, _ in zip(csv.reader(file), range(steps + 1), strict=False))
    return header, np.array([[float(cell or "nan") for cell in row] for row in rows])


def real(shared, steps):
    """GÉANT's routers, Abilene as a configured network, and an ISP's links, whose names give no device."""
    cases = [
        _columns(shared / "eval/cases" / name / "traffic.csv.gz", steps) for name in ("geant2020", "abilene", "isp")
    ]
    links = [*cases[0][0], *(f"core-{link}" for link in cases[1][0]), *cases[2][0]]
    return _with_faults(Traffic(links, np.hstack([rates for _, rates in cases])))


def simulated(steps, devices=8):
    links = [f"router{device}/eth{port}:{way}" for device in range(devices) for port in (0, 1) for way in ("in", "out")]
    links += [f"core-{number}" for number in range(4)] + ["plain-a", "plain-b"]
    random = np.random.default_rng(1)
    day = 1 + 0.3 * np.sin(2 * np.pi * np.arange(steps)[:, None] / 288)
    rates = 1e7 * random.uniform(1, 9, len(links)) * day * random.lognormal(0, 0.03, (steps, len(links)))
    return _with_faults(Traffic(links, rates))


def _with_faults(traffic):
    """An outage begins in each of the later tenths, so that some alarm is open whenever a node fails."""
    steps = len(traffic.rates)
    busiest = np.argsort(-np.nan_to_num(traffic.rates).mean(axis=0))
    for number, start in enumerate(range(steps * 4 // 10, steps, steps // 10)):
        traffic.rates[start - 8 : start + 8, busiest[3 * number]] = 0
    return traffic


def send(servers, body):
    """As a collector behind a load balancer would: again and again, until some node takes it."""

    def attempt():
        for server in servers:
            try:
                answer = server.client.post("/api/v1/measurements", json=body)
            except httpx.TransportError:
                continue
            assert answer.status_code in (200, 503), answer.text
            if answer.is_success:
                return answer.json()
        return None

    receipt = wait_for(attempt, "a node to take a batch", 90)
    assert not receipt["rejected"]
    return receipt


def whole(server, path, **params):
    """An answer that lacks nothing."""

    def attempt():
        answer = server.client.get(f"/api/v1/{path}", params=params)
        assert answer.status_code in (200, 503), answer.text
        return answer.is_success and "linkdrift-unreachable" not in answer.headers and answer.json()

    return wait_for(attempt, f"a whole answer from {path}")


def scores(server):
    return {(each["link"], each["metric"]): each for each in whole(server, "scores", limit=10_000)["scores"]}


def alarms(server, state="all", **params):
    return whole(server, "alarms", state=state, limit=10_000, **params)["alarms"]


def histories(server):
    return {link: whole(server, "history", link=link, limit=10_000)["points"] for link, _ in scores(server)}


def scraped(servers, family):
    """The lines of one family, less their values, from every node."""
    pages = (server.client.get("/metrics").text for server in servers)
    return sorted(line for page in pages for line in re.findall(rf"^linkdrift_{family}\{{.*\}}", page, re.MULTILINE))
