"""Puts measurements on the grid, with each fact about a port taking effect at its place among them."""

from collections.abc import Iterator

import numpy as np

from linkdrift.engine import grid
from linkdrift.engine.ports.facts import FIRST_FACT, take_facts
from linkdrift.engine.series.registry import Registry
from linkdrift_core.arrays import Ints, Structs


def place_points(
    registry: Registry, rows: Ints, points: Structs, now: int, faults: Ints
) -> Iterator[tuple[Ints | slice, Ints, Structs]]:
    """Lots of: which points, what became of each, and the intervals. Each must be scored before the next is made."""
    points = np.require(points, requirements=("C", "A", "W"))
    measured = points["kind"] < FIRST_FACT
    if measured.all():
        yield slice(None), *grid.place(registry.grid, rows, points, now, faults)
        return
    start = 0
    while start < len(points):
        stop = take_facts((registry.info, registry.setups, registry.grid), rows, points, start)
        part = start + np.flatnonzero(measured[start:stop])
        yield part, *grid.place(registry.grid, rows[part], points.take(part), now, faults)
        start = stop
