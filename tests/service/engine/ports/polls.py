"""Polls of one port, as streams of points that can be sent in any order and any batches."""

import numpy as np
from msgspec.structs import replace

from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.names import series_id
from linkdrift.model.times import DAY, SECOND
from tests.service.engine.traffic import MONDAY, Live

PORT = "r1/eth0"
SERIES = [(f"{PORT}:in", BYTES), (f"{PORT}:in", "packets"), (f"{PORT}:out", BYTES)]
IN, PACKETS, OUT = range(3)


def wave(count, mean, step=300, seed=1, noise=0.03):
    """Rates with a day's swing."""
    swing = 1 + 0.2 * np.sin(np.arange(count) * step * SECOND / DAY * 2 * np.pi)
    return mean * swing * np.random.default_rng(seed).normal(1, noise, count)


def counts(rates, step=300, start=10**12):
    return start + np.cumsum(np.round(np.asarray(rates) * step).astype(np.int64))


def stream(kind, values, step=300, series=IN, replica=0, first=0, phase=0):
    points = np.zeros(len(values), POINT)
    points["time"] = MONDAY + ((first + np.arange(len(values))) * step + phase) * SECOND
    points["kind"], points["series"], points["replica"] = kind, series, replica
    points["count" if kind == Kind.COUNTER else "value"] = values
    return points


def polls(*streams):
    """In time order, and within a poll in the order given."""
    points = np.concatenate(streams)
    return points[np.argsort(points["time"], kind="stable")]


class Port(Live):
    def __init__(self, is_partition=False, **tuning):
        super().__init__(EngineConfig(defaults=Tuning(**tuning), is_partition=is_partition))

    def take(self, points, size=None, now=None):
        """In batches of a size, all at once by the wall clock."""
        self.now = max(self.now, int(points["time"].max())) if now is None else now
        links, metrics = map(list, zip(*SERIES, strict=True))
        for start in range(0, len(points), size or len(points)):
            part = points[start : start + (size or len(points))]
            self.do(commands.Ingest, Batch(links, metrics, [""] * len(links), part).take(np.arange(len(part))))
        return self

    def follow(self, points):
        """Each poll at its own time."""
        for time in np.unique(points["time"]).tolist():
            self.take(points[points["time"] == time], now=time)
        return self

    def restart(self):
        self.engine = Engine.restore(self.engine.snapshot())
        return self

    def history(self, series=IN):
        self.do(commands.Flush)
        scored = np.concatenate([outcome.scored for outcome in self.outcomes])
        return scored[scored["series"] == series_id(*SERIES[series])]

    @property
    def told(self):
        return [(alarm.kind, alarm.end_reason) for alarm in self.alarms]

    @property
    def symptoms(self):
        """A partition's, less what they say of the port as it stood when their batch ended."""
        found = (replace(each, symptom=None) for each in self.alarms if not each.symptom.is_hint)
        return sorted(found, key=lambda each: each.id)

    @property
    def problem(self):
        """The only one, which must name the port."""
        (problem,) = self.engine.problems()
        assert PORT in problem
        assert ":in" not in problem
        return problem
