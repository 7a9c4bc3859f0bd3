"""Four routers in a chain, as a poller sees them: a LAG of three, a single cable, and two equal-cost paths.

Traffic is simulated by the minute. Each router is polled at an offset of its own, and two of them count framing.
"""

import itertools

import numpy as np
from scipy.signal import lfilter

from linkdrift.engine import commands
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.times import MINUTE, SECOND
from tests.service.engine.traffic import MONDAY

ROUTERS = ("ams", "ber", "cph", "dub")
MEMBERS = (3, 1, 2)  # of each hop
EDGE_PORTS = 3
IN, OUT = 0, 1
CABLES = {
    (f"{near}/east{member}", f"{far}/west{member}")
    for (near, far), count in zip(itertools.pairwise(ROUTERS), MEMBERS, strict=True)
    for member in range(count)
}


def hours(start, stop=None):
    """As a slice of minutes."""
    return slice(round(60 * start), None if stop is None else round(60 * stop))


def time_at(hour):
    return MONDAY + round(60 * hour) * MINUTE


class Carrier:
    """Change `demands`, `kept`, `delivered` and `shares`, call `carry`, and then change `rates` and the rest."""

    def __init__(self, days=2, seed=0, step=300):
        self.random, self.minutes, self.step = np.random.default_rng(seed), round(days * 1440), step
        edges = [(router, f"edge{number}") for router in ROUTERS for number in range(EDGE_PORTS)]
        self.demands = {}  # octets and packets a second, by minute
        for source, target in itertools.permutations(edges, 2):
            phase = 2 * np.pi * (np.arange(self.minutes) / 1440 + self.random.normal(0, 0.08))
            octets = 10 ** self.random.uniform(5.5, 7.3) * (1.5 - np.cos(phase)) * self.noise(0.25, 45)
            octets *= self.noise(0.2, 2)
            self.demands["/".join(source), "/".join(target)] = np.stack([octets, octets / 900 / self.noise(0.05, 30)])
        self.kept = {router: np.ones(self.minutes) for router in ROUTERS}
        self.delivered = np.ones((len(MEMBERS), self.minutes))  # by hop, eastwards
        self.shares = [np.stack([self.noise(0.025, 40) for _ in range(count)]) for count in MEMBERS]
        self.faults = {}  # by link and metric, a rate for each minute
        self.speeds = {}  # by port, bits a second for each minute
        self.aliases = {}
        self.restarts = {}  # by router, the minute at which its counters begin again
        self.lost_polls = 0.0  # the share of them
        self.carry()

    def noise(self, size, memory):
        kept = np.exp(-1 / memory)
        return np.exp(size * lfilter([np.sqrt(1 - kept**2)], [1, -kept], self.random.normal(size=self.minutes)))

    def carry(self):
        """Sets `rates`: by port, an array by direction, unit and minute."""
        self.rates = {port: np.zeros((2, 2, self.minutes)) for pair in self.demands for port in pair}
        sent = np.zeros((len(MEMBERS), 2, 2, self.minutes))  # by hop, and east or west
        for (source, target), load in self.demands.items():
            here, goal = (ROUTERS.index(port.split("/")[0]) for port in (source, target))
            self.rates[source][IN] += load
            load = load * self.kept[ROUTERS[here]]
            while here != goal:
                is_west = goal < here
                hop, here = here - is_west, here + (-1 if is_west else 1)
                sent[hop, int(is_west)] += load
                load = load * (1 if is_west else self.delivered[hop]) * self.kept[ROUTERS[here]]
            self.rates[target][OUT] += load
        for hop, (near, far) in enumerate(itertools.pairwise(ROUTERS)):
            for member, share in enumerate(self.shares[hop] / self.shares[hop].sum(axis=0)):
                east, west = sent[hop] * share
                self.rates[f"{near}/east{member}"] = np.stack([west, east])
                self.rates[f"{far}/west{member}"] = np.stack([east * self.delivered[hop], west])
        for parent, member in (("ams/ae0", "ams/east{}"), ("ber/ae0", "ber/west{}")):
            self.rates[parent] = sum(self.rates[member.format(number)] for number in range(MEMBERS[0]))
        return self

    def batch(self, metrics=("bytes", "packets")):
        """All the polls, in time order."""
        random, links, names, parts = np.random.default_rng(1), [], [], []
        for number, router in enumerate(ROUTERS):
            seconds = (number * 0.27 + 0.05) * self.step + self.step * np.arange(self.minutes * 60 // self.step - 1)
            seconds = seconds[random.random(len(seconds)) >= self.lost_polls]
            for link, metric, kind, rate in self._series(router, metrics, 18 * (number % 2)):
                points = np.zeros(len(seconds), POINT)
                points["time"], points["series"], points["kind"] = MONDAY + seconds * SECOND, len(links), kind
                if kind == Kind.COUNTER:
                    totals = np.r_[0, np.cumsum(60 * rate)] + 1e6 * rate[0]
                    totals[self.restarts.get(router, len(totals)) :] -= totals[self.restarts.get(router, 0)]
                    read = seconds + random.uniform(0, 0.2, len(seconds))
                    points["count"] = np.interp(read, 60 * np.arange(len(totals)), totals)
                else:
                    points["value"] = rate[(seconds // 60).astype(int)]
                links.append(link), names.append(metric), parts.append(points)
        points = np.concatenate(parts)
        aliases = {f"{port}:{way}": alias for port, alias in self.aliases.items() for way in ("in", "out")}
        return Batch(links, names, [""] * len(links), points[np.argsort(points["time"], kind="stable")], aliases)

    def batches(self, start=0, stop=None, every=1.0, **options):
        """From one hour to another, in parts of `every` hours."""
        whole = self.batch(**options)
        edges = np.arange(start, (self.minutes / 60 if stop is None else stop) + every / 2, every)
        cuts = np.searchsorted(whole.points["time"], [time_at(hour) for hour in edges])
        return [whole.cut(first, last - first)[1] for first, last in itertools.pairwise(cuts) if last > first]

    def send(self, live, start=0, stop=None, **options):
        for batch in self.batches(start, stop, **options):
            live.now = max(live.now, int(batch.points["time"][-1]))
            live.do(commands.Ingest, batch)
        return live

    def _series(self, router, metrics, framing):
        for port, rates in self.rates.items():
            for way, link in enumerate((f"{port}:in", f"{port}:out")) if port.startswith(f"{router}/") else ():
                counted = {"bytes": rates[way, 0] + framing * rates[way, 1], "packets": rates[way, 1]}
                yield from ((link, metric, Kind.COUNTER, counted[metric]) for metric in metrics)
                yield from ((*name, Kind.COUNTER, rate) for name, rate in self.faults.items() if name[0] == link)
                if port in self.speeds:
                    yield link, "bytes", Kind.CAPACITY, self.speeds[port]
