"""Which network each link is in: one of the settings, or a connected part of the discovered one."""

import functools
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from linkdrift.model.components import component_keys
from linkdrift.model.config import Edge, EngineConfig, Network, Topology, matches
from linkdrift.model.patterns import PatternIndex

if TYPE_CHECKING:
    from linkdrift.model.routing import Routing

NETWORK_SIZE = 256  # a configured network is cut into parts of this size, but never a topology
# A discovered part is routed if some flow has two hops, and its flows are cheap. Each costs the square of its hops in
# every interval, and they grow with the square of the devices.
_LEAST_DEVICES, _MOST_DEVICES = 3, 64
_MOST_WORK_PER_LINK = 2000


class Routed:
    """Links that a topology routes flows over."""

    def __init__(self, topology: Topology, is_guessed: bool = False) -> None:
        self.topology, self.is_guessed = topology, is_guessed
        self.indices = {link: index for index, link in enumerate(topology.link_names)}

    @functools.cached_property
    def routing(self) -> "Routing":
        from linkdrift.model.routing import routing_of  # loads scipy, which only topologies need

        return routing_of(self.topology)

    @functools.cached_property
    def is_cheap(self) -> bool:
        hops = np.diff(self.routing.matrix.indptr).astype(np.int64)
        return bool(hops @ hops <= _MOST_WORK_PER_LINK * len(self.indices))

    def meet(self, first: str, second: str) -> bool:
        """Whether two links have a node in common. A routing matrix cannot tell, so there they may."""
        if not self.topology.edges or not {first, second} <= self.indices.keys():
            return True
        one, other = (self.topology.edges[self.indices[link]] for link in (first, second))
        return not {one.source, one.target}.isdisjoint((other.source, other.target))


class Networks:
    def __init__(self, config: EngineConfig, discovered: Network | None = None) -> None:
        self.routed: dict[str, Routed] = {}  # by digest
        self._discovered = discovered
        self._parts: dict[str, Routed] = {}  # of the discovered network, with those that are too dear to route
        self.configure(config)

    def configure(self, config: EngineConfig) -> None:
        self.has_commons = config.grouping == "auto"
        self._listed = [network for network in config.networks if network.links]
        self._index = PatternIndex((link, number) for number, each in enumerate(self._listed) for link in each.links)
        self._configured: dict[str, Routed] = {}
        self._by_configured_link: dict[str, tuple[str, str]] = {}
        for network in reversed(config.networks):
            if network.topology:
                digest = _digest(network.topology)
                self._configured[digest] = Routed(network.topology)
                self._by_configured_link |= dict.fromkeys(network.topology.link_names, (network.name, digest))
        self._by_discovered_link: dict[str, tuple[str, str]] = {}
        self.discover(self._discovered)

    def discover(self, network: Network | None) -> list[str]:
        """Take this as the discovered network. Returns the links that it routes anew."""
        self._discovered, before, known = network, self._by_discovered_link, self._parts
        self._by_discovered_link, self._parts, self.routed = {}, {}, dict(self._configured)
        if network is None or network.topology is None:
            return []
        for edges in _connected_parts(edge for edge in network.topology.edges if not self._configured_of(edge.link)[0]):
            devices = {device for edge in edges for device in (edge.source, edge.target)}
            if _LEAST_DEVICES <= len(devices) <= _MOST_DEVICES and len(edges) <= NETWORK_SIZE:
                digest = _digest(topology := Topology(edges=edges))
                part = self._parts[digest] = known.get(digest) or Routed(topology, is_guessed=True)
                if part.is_cheap:
                    self.routed[digest] = part
                    self._by_discovered_link |= dict.fromkeys(part.indices, (network.name, digest))
        return [link for link, place in self._by_discovered_link.items() if before.get(link) != place]

    @property
    def configured(self) -> list[Topology]:
        return [routed.topology for routed in self._configured.values()]

    def of(self, link: str) -> tuple[str, str]:
        """The name of the link's network and the digest of the topology that routes it; each may be empty."""
        return self._by_discovered_link.get(link) or self._configured_of(link)

    def _configured_of(self, link: str) -> tuple[str, str]:
        if link in self._by_configured_link:
            return self._by_configured_link[link]
        likely = (self._listed[number] for number in sorted(self._index.owners(link))) if self._listed else ()
        return next((network.name for network in likely if matches(link, network.links)), ""), ""


def _connected_parts(edges: Iterable[Edge]) -> list[tuple[Edge, ...]]:
    """Each with its edges in order of name."""
    ordered = sorted(edges, key=lambda edge: edge.link)
    keys = component_keys((edge.source, edge.target) for edge in ordered)
    parts = defaultdict(list)
    for edge in ordered:
        parts[keys[edge.source]].append(edge)
    return list(map(tuple, parts.values()))


def _digest(topology: Topology) -> str:
    """Changes with the routes, and not with the capacities."""
    routes = topology.model_dump_json(exclude={"edges": {"__all__": {"capacity_bps"}}})
    return hashlib.sha256(routes.encode()).hexdigest()[:16]
