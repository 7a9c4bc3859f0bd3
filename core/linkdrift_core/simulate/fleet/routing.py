"""The paths that demands take over the trunks that work.

An arc is one direction of a trunk. Its number is twice the trunk's, plus the direction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.simulate.fleet.layout import Layout


class Paths(NamedTuple):
    """Path p has `shares[p]` of the demand `demands[p]`. A demand with no way to go has no path."""

    demands: Ints
    shares: Floats
    arcs: Ints  # by path and hop; past a path's end, the number of arcs
    matrix: sparse.csr_array  # each demand's share on each arc


def find_paths(layout: Layout, unusable: frozenset[int]) -> Paths:
    """Traffic takes its endpoints' best trunks, and splits evenly at each hop of the shortest paths."""
    devices = {device: number for number, device in enumerate(layout.systems)}
    costs = np.zeros((len(devices), len(devices)))
    onward: list[list[tuple[int, int, int]]] = [[] for _ in devices]
    for number, trunk in enumerate(layout.trunks):
        for way in (0, 1) if trunk.ends[1] and number not in unusable else ():
            near, far = devices[trunk.ends[way]], devices[trunk.ends[1 - way]]
            costs[near, far] = trunk.cost
            onward[near].append((2 * number + way, far, trunk.cost))
    distances = shortest_path(costs)

    def walk(here: int, goal: int) -> Iterator[tuple[float, list[int]]]:
        if here == goal:
            yield 1.0, []
        best = [(arc, far) for arc, far, cost in onward[here] if cost + distances[far, goal] == distances[here, goal]]
        for arc, far in best:
            yield from ((share / len(best), [arc, *rest]) for share, rest in walk(far, goal))

    homes = {name: [each for each in trunks if each not in unusable] for name, trunks in layout.endpoints.items()}
    found = []
    for number, demand in enumerate(layout.demands):
        if homes[demand.source] and homes[demand.target]:
            first, last = homes[demand.source][0], homes[demand.target][0]
            here, goal = (devices[layout.trunks[trunk].ends[0]] for trunk in (first, last))
            if np.isfinite(distances[here, goal]):
                found += [(number, share, [2 * first + 1, *arcs, 2 * last]) for share, arcs in walk(here, goal)]

    count = 2 * len(layout.trunks)
    arcs = np.full((len(found), max((len(path) for *_, path in found), default=1)), count)
    matrix = np.zeros((count, len(layout.demands)))
    for row, (number, share, path) in enumerate(found):
        arcs[row, : len(path)] = path
        matrix[path, number] += share
    demands, shares = np.array([each[0] for each in found], int), np.array([each[1] for each in found])
    return Paths(demands, shares, arcs, sparse.csr_array(matrix))
