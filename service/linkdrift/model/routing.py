"""A topology's routing matrix, with the names of its rows and columns."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from linkdrift.model.config import Topology
from linkdrift_core.network.routing import route

ARROW = "->"


class Routing(NamedTuple):
    """`matrix[l, j]` is the share of `flows[j]` that crosses `links[l]`. Callers share it, and must not change it."""

    links: tuple[str, ...]
    flows: tuple[str, ...]
    matrix: sparse.csc_array


@functools.lru_cache(maxsize=64)
def routing_of(topology: Topology) -> Routing:
    """Flows of a graph are named `SOURCE->TARGET`. A routing matrix keeps its own, even if they cross no link."""
    if not topology.edges:
        rows, columns, shares = np.array(topology.shares, float).reshape(-1, 3).T
        shape = (len(topology.links), len(topology.flows))
        matrix = sparse.csc_array((shares, (rows.astype(int), columns.astype(int))), shape=shape)
        return Routing(topology.links, topology.flows, matrix)
    nodes = nodes_of(topology)
    number = {node: index for index, node in enumerate(nodes)}
    routes = route(
        [number[edge.source] for edge in topology.edges],
        [number[edge.target] for edge in topology.edges],
        [edge.weight for edge in topology.edges],
    )
    flows = tuple(f"{nodes[source]}{ARROW}{nodes[target]}" for source, target in routes.ends.tolist())
    return Routing(topology.link_names, flows, routes.matrix)


def nodes_of(topology: Topology) -> list[str]:
    """Sorted by name. A routing matrix names none."""
    return sorted({node for edge in topology.edges for node in (edge.source, edge.target)})
