"""Simulated traffic in the service's terms: named links, milliseconds, batches and flow records."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError
from linkdrift.model.routing import ARROW, nodes_of
from linkdrift.model.times import SECOND
from linkdrift_core.network.subflow import ACK_SIZE
from linkdrift_core.simulate import Backbone, Graph, SubflowTraffic

_USUAL_CAPACITY = 1e10  # bits per second, for a link whose topology gives none


class LabelledIncident(NamedTuple):
    """An incident from its first point to its last, as a row of the truth file."""

    kind: str
    start: int
    end: int
    links: list[str]
    flow: str | None
    size: float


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


def incidents_of(network: Backbone) -> list[LabelledIncident]:
    times, links, flows = network.times * SECOND, network.graph.links, flow_names(network)
    return [
        LabelledIncident(
            kind,
            int(times[start]),
            int(times[stop - 1]),
            [links[link] for link in touched],
            None if flow is None else flows[flow],
            round(size, 3),
        )
        for kind, start, stop, touched, size, flow in network.incidents
    ]


def flow_records(traffic: SubflowTraffic, stamps: list[str]) -> Iterator[tuple[Any, ...]]:
    """For each step and flow, one TCP flow record of its data and ACKs together, and one for each UDP size."""
    packets, octets = traffic.counts.astype(np.int64), (traffic.counts * traffic.sizes).astype(np.int64)
    packets[:, :, 0] += traffic.acks.astype(np.int64)
    octets[:, :, 0] += ACK_SIZE * traffic.acks.astype(np.int64)
    nodes = traffic.network.graph.nodes
    ends = [(nodes[source], nodes[target]) for source, target in traffic.network.routes.ends.tolist()]
    for stamp, counts, volumes in zip(stamps, packets, octets, strict=True):
        for flow, part in np.argwhere(counts).tolist():
            yield stamp, *ends[flow], "udp" if part else "tcp", int(counts[flow, part]), int(volumes[flow, part])
