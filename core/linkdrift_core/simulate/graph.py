"""The graph that simulated flows cross."""

from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Floats, Ints

# Each fibre with a weight that roughly follows its length in miles, and its capacity in Gb/s.
_INTERNET2 = (
    ("LOSA", "SEAT", 1340, 10),
    ("SEAT", "SALT", 910, 10),
    ("LOSA", "SALT", 1300, 10),
    ("LOSA", "HOUS", 1700, 10),
    ("SALT", "KANS", 1330, 10),
    ("KANS", "HOUS", 820, 10),
    ("KANS", "CHIC", 690, 20),
    ("HOUS", "ATLA", 1390, 10),
    ("CHIC", "ATLA", 1050, 10),
    ("CHIC", "NEWY", 1000, 10),
    ("CHIC", "WASH", 900, 10),
    ("ATLA", "WASH", 700, 10),
    ("WASH", "NEWY", 280, 20),
)


class Graph(NamedTuple):
    """Link l runs from `nodes[sources[l]]` to `nodes[targets[l]]`. Capacities are in bits per second."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    sources: Ints
    targets: Ints
    weights: Floats
    capacities: Floats


def internet2() -> Graph:
    """The Internet2 backbone of 2009: 9 routers and 26 links. Each link is followed by its reverse."""
    nodes = tuple(sorted({node for fibre in _INTERNET2 for node in fibre[:2]}))
    ends = [pair for a, b, _, _ in _INTERNET2 for pair in ((a, b), (b, a))]
    sources, targets = np.array([[nodes.index(node) for node in pair] for pair in ends]).T
    weights, gigabits = np.repeat([fibre[2:] for fibre in _INTERNET2], 2, axis=0).astype(float).T
    return Graph(nodes, tuple(f"{a}-{b}" for a, b in ends), sources, targets, weights, gigabits * 1e9)
