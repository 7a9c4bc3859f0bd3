"""Labelled faults: where they fall, and what they do to the links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Bools, Floats
from linkdrift_core.errors import InputError
from linkdrift_core.network.routing import Routes, route
from linkdrift_core.simulate.graph import Graph

# For each kind, the range of its length in minutes and of its size.
_RANGES = {
    "outage": ((15, 60), (-1.0, -1.0)),
    "drop": ((60, 180), (-0.6, -0.35)),
    "spike": ((5, 15), (1.0, 2.0)),
    "shift": ((120, 240), (0.4, 0.8)),
    "ramp": ((180, 360), (0.7, 1.2)),
    "flow": ((45, 120), (0.5, 0.9)),
    "reroute": ((30, 90), (-1.0, -1.0)),
}
INCIDENT_KINDS = tuple(_RANGES)
_REST = 3600  # seconds of calm after an incident, so that one alarm cannot answer for two


class Incident(NamedTuple):
    """A fault over the points `start:stop`.

    `links` are those that it touches, the culprit first; a reroute's culprits are a link and its reverse. `size` is the
    change as a share of the link's rate. A `flow` incident adds that share of the mean rate of the links on its path.
    """

    kind: str
    start: int
    stop: int
    links: tuple[int, ...]
    size: float
    flow: int | None = None


def draw_incidents(
    graph: Graph, routes: Routes, count: int, span: range, step: int, kinds: Sequence[str], random: np.random.Generator
) -> list[Incident]:
    """Spread incidents over a span of points, one at a time, taking the kinds in turn."""
    if not count:
        return []
    if not kinds or set(kinds) - set(_RANGES):
        raise InputError(f"the kinds of incident are {', '.join(_RANGES)}")
    slot, rest = len(span) // count, -(-_REST // step)
    if slot <= rest:
        raise InputError(f"no room for {count} incidents an hour apart: ask for fewer, or for a longer simulation")
    used = np.flatnonzero(routes.matrix.sum(axis=1))
    hops = np.diff(routes.matrix.indptr)
    long_flows = np.flatnonzero(hops >= min(2, hops.max()))
    incidents = []
    for turn, kind in enumerate(random.permutation(np.resize(kinds, count)).tolist()):
        minutes, size = (random.uniform(*bounds) for bounds in _RANGES[kind])
        length = int(np.clip(round(minutes * 60 / step), 1, slot - rest))
        start = span.start + turn * slot + int(random.integers(slot - rest - length + 1))
        culprit = int(random.choice(long_flows if kind == "flow" else used))
        incidents.append(incident(graph, routes, kind, start, start + length, culprit, size))
    return incidents


def incident(graph: Graph, routes: Routes, kind: str, start: int, stop: int, culprit: int, size: float) -> Incident:
    """An incident with all the links that it touches. The culprit is a link, or for the kind `flow` a flow."""
    if kind == "flow":
        path = np.flatnonzero(routes.matrix[:, [culprit]].toarray())
        return Incident(kind, start, stop, tuple(path.tolist()), size, culprit)
    links = [culprit]
    if kind == "reroute":
        failed = _fibre(graph, culprit)
        moved = np.abs(_detours(graph, routes, failed) - routes.matrix.toarray()).max(axis=1) > 1e-9
        links += np.flatnonzero(failed).tolist() + np.flatnonzero(moved).tolist()
    return Incident(kind, start, stop, tuple(dict.fromkeys(links)), size)


def carry(graph: Graph, routes: Routes, flows: Floats, incidents: Sequence[Incident]) -> Floats:
    """The links' loads, by time and link. A `flow` incident's traffic is added to `flows` in place."""
    loads = flows @ routes.matrix.T
    for kind, start, stop, links, size, flow in incidents:
        during = slice(start, stop)
        if flow is not None:
            extra = size * loads[during, list(links)].mean()
            flows[during, flow] += extra
            loads[during] += extra * routes.matrix[:, [flow]].toarray().T
        elif kind == "reroute":
            loads[during] = flows[during] @ _detours(graph, routes, _fibre(graph, links[0])).T
        else:
            growth = np.arange(1, stop - start + 1) / (stop - start) if kind == "ramp" else 1
            loads[during, links[0]] *= 1 + size * growth
    return loads


def _fibre(graph: Graph, link: int) -> Bools:
    """A link and its reverse. Among parallel links, the n-th one way pairs with the n-th back."""
    source, target = graph.sources[link], graph.targets[link]
    rank = np.count_nonzero((graph.sources[:link] == source) & (graph.targets[:link] == target))
    back = np.flatnonzero((graph.sources == target) & (graph.targets == source))[rank : rank + 1]
    return np.isin(np.arange(len(graph.links)), [link, *back])


def _detours(graph: Graph, routes: Routes, failed: Bools) -> Floats:
    """The routing matrix without some links. A flow with no way left is lost."""
    matrix = np.zeros(routes.matrix.shape)
    if not failed.all():
        left = route(graph.sources[~failed], graph.targets[~failed], graph.weights[~failed])
        key = [len(graph.nodes), 1]
        matrix[np.ix_(~failed, np.searchsorted(routes.ends @ key, left.ends @ key))] = left.matrix.toarray()
    return matrix
