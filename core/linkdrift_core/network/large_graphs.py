"""Routing and layout at a cost that follows a graph's links, and not its pairs of nodes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import Guard, Tuned

_TIE: Guard[float] = 1e-13  # as in `route`
_PIVOTS: Tuned[int] = 30
_NUDGE: Tuned[float] = 0.01  # of the drawing's width, so that nodes with the same neighbours can be told apart


def route_one(sources: Ints, targets: Ints, weights: Floats, source: int, target: int) -> list[tuple[int, float]]:
    """One column of `route`'s matrix, as links with their shares, from the source onwards. Empty if there is no path.

    >>> route_one(np.array([1, 0, 0]), np.array([2, 1, 1]), np.ones(3), 0, 2)
    [(1, 0.5), (2, 0.5), (0, 1.0)]
    """
    nodes = int(max(sources.max(), targets.max())) + 1
    distance = dijkstra(_graph(targets, sources, weights, nodes), indices=target)
    left, ahead = distance[sources], distance[targets]
    hops = np.flatnonzero((ahead < left) & (weights + ahead <= left * (1 + _TIE)))
    hops = hops[np.argsort(-left[hops], kind="stable")]
    ways = np.bincount(sources[hops], minlength=nodes)[sources[hops]]
    arrived, path = {source: 1.0}, []
    for link, tail, head, count in np.column_stack([hops, sources[hops], targets[hops], ways]).tolist():
        if tail in arrived:
            path.append((link, arrived[tail] / count))
            arrived[head] = arrived.get(head, 0.0) + arrived[tail] / count
    return path


def place_many_nodes(sources: Ints, targets: Ints, nodes: int) -> Floats:
    """Points in the unit square, by classical scaling of the hop counts to a few nodes that lie far apart."""
    graph = _graph(sources, targets, np.ones(len(sources)), nodes)
    hops, nearest = np.empty((nodes, _PIVOTS)), np.full(nodes, np.inf)
    for column in range(_PIVOTS):
        hops[:, column] = dijkstra(graph, directed=False, indices=int(nearest.argmax()))
        nearest = np.minimum(nearest, hops[:, column])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = np.square(hops)
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    points += np.random.default_rng(0).normal(0, _NUDGE * np.ptp(points) or 1, points.shape)
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    return np.clip(0.5 + (points - middle) / np.ptp(points, axis=0).max(), 0, 1)


def _graph(tails: Ints, heads: Ints, costs: Floats, nodes: int) -> sparse.csr_array:
    """With only the lightest of parallel links, as a sparse matrix would add up their weights."""
    order = np.argsort(costs)
    lightest = order[np.unique((tails * nodes + heads)[order], return_index=True)[1]]
    ends = (tails[lightest].astype(np.int32), heads[lightest].astype(np.int32))
    return sparse.csr_array((costs[lightest], ends), shape=(nodes, nodes))
