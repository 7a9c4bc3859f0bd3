"""One series on the grid, fed from lists."""

import numpy as np

from linkdrift.engine.grid import FAULTS, GRID, INTERVAL, place
from linkdrift.model.batch import POINT, Kind

START = 1_767_607_200  # seconds; a whole hour
NOW = 2_000_000_000_000


def points_of(kind, seconds, values, replica=0, bits=0):
    points = np.zeros(len(values), POINT)
    points["time"] = [round((START + second) * 1000) for second in seconds]
    points["kind"], points["replica"], points["bits"] = kind, replica, bits
    if kind == Kind.COUNTER:
        points["count"] = np.array(values, np.uint64)
    else:
        points["value"] = values
    return points


class Series:
    def __init__(self, **fields):
        self.state = np.zeros(1, GRID)
        for name, value in fields.items():
            self.state[name] = value
        self.intervals = np.zeros(0, INTERVAL)
        self._faults = np.zeros(len(FAULTS), np.int64)

    def send(self, kind, seconds, values, **options):
        points = points_of(kind, seconds, values, **options)
        status, intervals = place(self.state, np.zeros(len(points), np.int32), points, NOW, self._faults)
        self.intervals = np.concatenate((self.intervals, intervals))
        return status.tolist()

    def poll(self, readings, every=30, first=0):
        self.send(Kind.COUNTER, [first + every * i for i in range(len(readings))], readings)
        return self

    @property
    def rates(self):
        return self.intervals["rate"].tolist()

    @property
    def seconds(self):
        return (self.intervals["time"] / 1000 - START).tolist()

    @property
    def amounts(self):
        """What each interval carried, by the number of its slot since START."""
        return {
            slot - START * 1000 // step: round(rate * step / 1000, 6)
            for _, step, slot, _, rate, *_ in self.intervals.tolist()
        }

    @property
    def step(self):
        return self.state["step"][0] / 1000

    @property
    def faults(self):
        return {name: count for name, count in zip(FAULTS, self._faults.tolist(), strict=True) if count}
