"""The part of a large network that is near some of its nodes."""

from collections import defaultdict
from collections.abc import Iterable

from linkdrift.model.config import Topology
from linkdrift.model.names import labels_of

MOST_NODES = 24  # whose names fit a small map


def neighbourhood(topology: Topology, names: Iterable[str]) -> Topology | None:
    """Around nodes, links or links' devices: their neighbours, and then ring after ring while the nodes stay few.

    A small network is given whole. None if no name is in it.
    """
    neighbours = defaultdict(set)
    for edge in topology.edges:
        neighbours[edge.source].add(edge.target)
        neighbours[edge.target].add(edge.source)
    names = set(names)
    nodes = (names | {labels_of(name).device for name in names}) & neighbours.keys()
    nodes |= {end for edge in topology.edges if edge.link in names for end in (edge.source, edge.target)}
    if not nodes:
        return None
    if len(neighbours) <= MOST_NODES:
        return topology

    def widened(nodes: set[str]) -> set[str]:
        return nodes.union(*(neighbours[node] for node in nodes))

    nodes = widened(nodes)
    while len(nodes) < len(wider := widened(nodes)) <= MOST_NODES:
        nodes = wider
    return Topology(edges=tuple(edge for edge in topology.edges if edge.source in nodes and edge.target in nodes))
