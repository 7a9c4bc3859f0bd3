"""A simulated backbone in the service's terms."""

from collections.abc import Sequence

import numpy as np

from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError
from linkdrift.model.routing import ARROW, nodes_of
from linkdrift.model.times import SECOND
from linkdrift_core.simulate import Backbone, Graph

_USUAL_CAPACITY = 1e10  # bits per second, for a link whose topology gives none


def topology_of(network: Backbone) -> Topology:
    graph = network.graph
    columns = zip(graph.links, graph.sources, graph.targets, graph.weights, graph.capacities, strict=True)
    return Topology(
        edges=tuple(
            Edge(link=link, source=graph.nodes[source], target=graph.nodes[target], weight=weight, capacity_bps=bps)
            for link, source, target, weight, bps in columns
        )
    )


def graph_of(topology: Topology) -> Graph:
    if not topology.edges:
        raise InputError("a simulation needs a topology with link, source and target, not a routing matrix")
    number = {node: index for index, node in enumerate(nodes_of(topology))}
    return Graph(
        tuple(number),
        topology.link_names,
        np.array([number[edge.source] for edge in topology.edges]),
        np.array([number[edge.target] for edge in topology.edges]),
        np.array([edge.weight for edge in topology.edges]),
        np.array([edge.capacity_bps or _USUAL_CAPACITY for edge in topology.edges]),
    )


def flow_names(network: Backbone) -> list[str]:
    nodes = network.graph.nodes
    return [f"{nodes[source]}{ARROW}{nodes[target]}" for source, target in network.routes.ends.tolist()]


def batch_of(network: Backbone, rows: slice = slice(None), links: Sequence[int] | None = None) -> Batch:
    """Some rows of the loads as rates, of all links or of those numbered."""
    chosen = list(range(len(network.graph.links)) if links is None else links)
    loads = network.loads[rows][:, chosen]
    points = np.zeros(loads.shape, POINT)
    points["time"], points["series"] = network.times[rows, None] * SECOND, np.arange(len(chosen))
    points["value"], points["kind"], points["bits"] = loads, Kind.RATE, 1
    return Batch(
        [network.graph.links[link] for link in chosen], [BYTES] * len(chosen), [""] * len(chosen), points.ravel()
    )
