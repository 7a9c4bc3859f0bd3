"""A runtime that tests call as if it were synchronous, and traffic to feed it."""

import asyncio
import contextlib
import shutil
import sqlite3

import numpy as np

from linkdrift.engine.commands import Ingest
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.config import EngineConfig
from linkdrift.model.times import MINUTE
from linkdrift.runtime import AlarmFilter, Runtime
from linkdrift.store import StorageSettings

NOW = 1_767_607_200_000
START = 1_078_099_200_000  # 2004, so that anything done on the wall clock shows
STEP = 5 * MINUTE
LINKS = [f"edge/port{number}:in" for number in range(6)]
STEPS = 600


def rates(links=LINKS, steps=STEPS):
    """Steady traffic by step and link, with outages that end and one that does not."""
    table = 1e6 * np.exp(0.03 * np.random.default_rng(1).standard_normal((steps, len(links))))
    for link, start in enumerate(range(150, steps - 50, 130)):
        table[start : start + 12, link % len(links)] = 0
    table[-15:, -1] = 0
    return table


def batch_of(table, first=0, links=LINKS):
    steps, count = table.shape
    points = np.zeros(table.size, POINT)
    points["time"] = np.repeat(START + STEP * (first + np.arange(steps)), count)
    points["series"] = np.tile(np.arange(count), steps)
    points["value"], points["kind"] = table.ravel(), Kind.RATE
    return Batch(list(links), ["bytes"] * count, ["test"] * count, points)


def traffic(size=50):
    table = rates()
    return [Ingest(NOW, batch_of(table[first : first + size], first)) for first in range(0, STEPS, size)]


class Running:
    def __init__(self, runtime, folder):
        self.runtime, self.folder = runtime, folder

    def __getattr__(self, name):
        def call(*arguments, **options):
            # Not asyncio.run, which in Python 3.11 spends a tenth of a second on the repr of a history.
            with contextlib.closing(asyncio.new_event_loop()) as loop:
                return loop.run_until_complete(getattr(self.runtime, name)(*arguments, **options))

        return call

    def feed(self, commands):
        return [self.submit(command) for command in commands]

    def crash_copy(self, target):
        """What a kill would leave at this moment, if the service is at rest."""
        return shutil.copytree(self.folder, target)

    def contents(self):
        """All that a user can see, in a form that compares exactly."""
        views = self.ranked()
        return {
            "scores": {view.link: (view.points, view.latest.tobytes()) for view in views},
            "history": {view.link: self.history(view.link, view.metric).tobytes() for view in views},
            "alarms": self.alarms(AlarmFilter()).alarms,
            "changes": self.changes("0", limit=10_000),
            "silences": self.silences(),
        }


@contextlib.contextmanager
def running(folder, config=None, clock=lambda: NOW, **storage):
    service = Running(
        Runtime.open(StorageSettings(data_dir=folder, **storage), config or EngineConfig(), clock), folder
    )
    try:
        service.start()
        yield service
    finally:
        service.stop()


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def sql(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()
