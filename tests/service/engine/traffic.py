"""Made-up traffic, and an engine with a clock, for scripting timelines."""

import numpy as np

from benchmarks.replay import batch_of, replay, tabulate
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import POINT, Batch
from linkdrift.model.config import Edge, EngineConfig, Network, Topology, Tuning
from linkdrift.model.times import DAY, HOUR, MINUTE

MONDAY = 1_767_571_200_000  # 2026-01-05
STEP = 5 * MINUTE
PER_HOUR, PER_DAY = HOUR // STEP, DAY // STEP


def timeline(days, step=STEP, start=MONDAY):
    return start + np.arange(round(days * DAY / step)) * step


def office(local, links=1, seed=0, noise=0.03, days_off=None):
    """Rates that peak in the afternoon, far less so on days off."""
    hours = local % DAY / HOUR
    off = (local // DAY + 3) % 7 >= 5 if days_off is None else days_off
    shape = 1e7 * (1 + np.where(off, 0.5, 3) * np.exp(-(((hours - 14) / 4) ** 2)))
    return shape[:, None] * np.exp(np.random.default_rng(seed).normal(0, noise, (len(local), links)))


def at(day, hour=0.0):
    return round(day * PER_DAY + hour * PER_HOUR)


def alarms_of(times, rates, links=None, metric="bytes", **tuning):
    links = links or [f"link{number}" for number in range(rates.shape[1])]
    return replay(times, links, rates, EngineConfig(defaults=Tuning(**tuning)), metric).alarms


def config_of(graph, **tuning):
    ends = zip(graph.links, graph.sources, graph.targets, graph.weights, strict=True)
    edges = tuple(Edge(link=link, source=graph.nodes[a], target=graph.nodes[b], weight=w) for link, a, b, w in ends)
    return EngineConfig(defaults=Tuning(**tuning), networks=(Network(name="backbone", topology=Topology(edges=edges)),))


class Live:
    """Keeps an engine's outcomes. Points arrive at their own time."""

    def __init__(self, config=None):
        self.engine, self.outcomes, self.now = Engine(config or EngineConfig()), [], MONDAY

    def do(self, command, *arguments):
        self.outcomes.append(self.engine.apply(command(self.now, *arguments)))
        return self.outcomes[-1]

    def send(self, times, links, rates, metric="bytes", source=""):
        self.now = max(self.now, int(times[-1]))
        return self.do(commands.Ingest, batch_of(times, links, rates, metric, source))

    def tell(self, link, kind, value):
        points = np.zeros(1, POINT)
        points["time"], points["kind"], points["value"] = self.now, kind, value
        return self.do(commands.Ingest, Batch([link], ["bytes"], [""], points))

    def wait(self, duration):
        self.now += duration
        return self.do(commands.Tick)

    @property
    def alarms(self):
        return list({alarm.id: alarm for outcome in self.outcomes for alarm in outcome.alarms}.values())

    def scored(self, times, links):
        return tabulate(times, links, self.outcomes).scored
