"""A topology as the page draws it: where its nodes go, and the way that a flow takes."""

import functools
from graphlib import TopologicalSorter

import numpy as np

from linkdrift.model.config import Topology
from linkdrift.model.routing import nodes_of, routing_of
from linkdrift_core.network.layout import place_nodes


@functools.lru_cache(maxsize=64)
def positions_of(topology: Topology) -> dict[str, tuple[float, float]]:
    number = {node: index for index, node in enumerate(nodes_of(topology))}
    if not number:
        return {}
    sources, targets = np.array([(number[edge.source], number[edge.target]) for edge in topology.edges]).T
    return dict(zip(number, place_nodes(sources, targets, len(number)).round(4).tolist(), strict=True))


def path_of(topology: Topology, flow: str) -> list[tuple[int, float]] | None:
    """Each link's number and its share of the flow, from the source onwards. None for an unknown flow."""
    routing = routing_of(topology)
    if flow not in routing.flows:
        return None
    shares = routing.matrix[:, [routing.flows.index(flow)]].toarray()[:, 0]
    links = np.flatnonzero(shares).tolist()
    if edges := topology.edges:
        earlier = {link: [other for other in links if edges[other].target == edges[link].source] for link in links}
        links = list(TopologicalSorter(earlier).static_order())
    return [(link, float(shares[link])) for link in links]
