"""The two clocks, for tests to move apart."""

import sys

from linkdrift.model import clock
from linkdrift.store import clocks


class Clocks:
    """Both stand still until they are told."""

    def __init__(self, monkeypatch):
        self.wall, self.monotonic = clock.wall_clock(), clocks.monotonic()
        monkeypatch.setattr(clocks, "monotonic", lambda: self.monotonic)
        real = clock.wall_clock
        for name, module in list(sys.modules.items()):
            if name.startswith("linkdrift.") and getattr(module, "wall_clock", None) is real:
                monkeypatch.setattr(module, "wall_clock", lambda: self.wall)

    def wait(self, duration):
        self.wall += duration
        self.monotonic += duration

    def step(self, by):
        self.wall += by
