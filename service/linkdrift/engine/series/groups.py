"""Which series are modelled together, and where each group's state lies in the pools."""

import hashlib
import re
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from linkdrift.engine.series.tables import NONE, Pool, raw
from linkdrift.model.config import EngineConfig, Network, matches
from linkdrift.model.names import labels_of
from linkdrift_core.arrays import Structs
from linkdrift_core.detection.flows import FLOW, HOP, lay_routes
from linkdrift_core.detection.network import MEMBER, NETWORK, cells_needed, move_members, vacate

if TYPE_CHECKING:
    from linkdrift.model.routing import Routing

# A group costs O(size) in time and memory for each of its links, so sizes are bounded.
COMMONS_SIZE = 128  # a small installation is one group, whatever its links are called
KEYED_SIZE = 32  # past that, a group holds part of one device, source or prefix
NETWORK_SIZE = 256  # a configured network is cut into parts of this size, but never a topology

GROUP = np.dtype(
    [
        ("closed", "<i8"),  # the newest slot that has closed
        ("newest", "<i8"),  # the newest slot that has had a point
        ("arrival", "<i8"),  # the wall clock at the last point
        ("cells", "<i8"),  # where its runs start in the pools
        ("members", "<i4"),
        ("flows", "<i4"),
        ("hops", "<i4"),
        ("flow_count", "<i4"),
        ("hop_count", "<i4"),
        ("seats", "<i4"),  # room for members
        ("size", "<i4"),  # seats in use, to the last that has reported
        ("awaited", "<i4"),  # members that an interval waits for
        ("waiting", "<i4"),  # members with a provisional score
        ("step", "<i4"),
        ("spread", "<f4"),  # the longest recent wait between two points of one interval
        ("network", NETWORK),
    ],
    align=True,
)

_LAST_WORD = re.compile(r"[^\W_]*[\W_]*$")


class Key(msgspec.Struct, frozen=True, array_like=True):
    """What the members of a group have in common."""

    network: str  # a configured network's name, or empty
    topology: str  # a digest of the topology that routes them, or empty
    place: str | None  # the device, source or prefix of an automatic group; None for the commons
    metric: str
    step: int


class Roster(msgspec.Struct):
    key: Key
    taken: int = 0  # seats handed out so far
    vacant: list[int] = []  # those of them that were given back
    count: int = 0


def place_of(link: str, source: str) -> str:
    """The stable key by which a link in no network finds company."""
    return labels_of(link).device or source or _LAST_WORD.sub("", link[:200], count=1)


class Groups:
    def __init__(self, config: EngineConfig) -> None:
        self.table, self.members, self.cells = Pool(GROUP), Pool(MEMBER), Pool(np.dtype("<f4"))
        self.flows, self.hops = Pool(FLOW), Pool(HOP)
        self.rosters: dict[int, Roster] = {}
        self._by_key: dict[Key, list[int]] = {}
        self.configure(config)

    @property
    def pools(self) -> dict[str, Pool]:
        return {name: getattr(self, name) for name in ("table", "members", "cells", "flows", "hops")}

    def configure(self, config: EngineConfig) -> None:
        self._networks = {network.name: network for network in config.networks}
        self._commons = config.grouping == "auto"
        self._routed: dict[str, tuple[str, str, int]] = {}  # link: network, digest, seat
        for network in reversed(config.networks):
            if network.topology:
                digest = _digest(network)
                for seat, link in enumerate(network.topology.link_names):
                    self._routed[link] = network.name, digest, seat

    def restore(self, rosters: dict[int, Roster]) -> None:
        for group, roster in rosters.items():
            self._enrol(group, roster)

    def network_of(self, link: str) -> tuple[str, str]:
        """The name of the link's network and the digest of the topology that routes it; each may be empty."""
        if link in self._routed:
            return self._routed[link][:2]
        return next((name for name, network in self._networks.items() if matches(link, network.links)), ""), ""

    def routing(self, group: int) -> "Routing | None":
        key = self.rosters[group].key
        return _routing(self._networks[key.network]) if key.topology else None

    def meet(self, group: int, first: str, second: str) -> bool:
        """Whether two links of a topology have a node in common. A routing matrix cannot tell, so there they may."""
        topology = self._networks[self.rosters[group].key.network].topology
        if topology is None or not topology.edges or not {first, second} <= self._routed.keys():
            return True
        one, other = (topology.edges[self._routed[link][2]] for link in (first, second))
        return not {one.source, one.target}.isdisjoint((other.source, other.target))

    def seats(self, group: int) -> Structs:
        record = self.table.array[group]
        return self.members.array[record["members"] : record["members"] + record["seats"]]

    def join(self, row: int, link: str, metric: str, source: str, step: int) -> tuple[int, int]:
        """Seat a series, and return its group and seat."""
        network, topology = self.network_of(link)
        if topology:
            key = Key(network, topology, None, metric, step)
            group = self._by_key[key][0] if key in self._by_key else self._open_routed(key)
            seat = self._routed[link][2]
        else:
            group = self._with_room(network, link, metric, source, step)
            seat = self._take_seat(group)
        self.rosters[group].count += 1
        self.members.array["row"][self.table.array["members"][group] + seat] = row
        return group, seat

    def leave(self, group: int, seat: int) -> None:
        """The member must have no provisional score."""
        record, roster = self.table.array[group], self.rosters[group]
        record["awaited"] -= self.seats(group)["awaited"][seat]
        raw(self.seats(group))[seat] = 0
        self.seats(group)["row"][seat] = NONE
        vacate(self._cells_of(group), record["seats"], seat)
        roster.count -= 1
        if not roster.key.topology:
            roster.vacant.append(seat)
        if not roster.count:
            self._close(group)

    def rivals(self, key: Key) -> list[int]:
        """The groups that cannot stand beside a new one of this key."""
        return list(self._by_key.get(key, ())) if key.topology or not (key.network or key.place is not None) else []

    def copy_from(self, other: "Groups", source: int) -> int:
        """Take over a copy of another engine's group. Its members' rows are still the other engine's."""
        group = self.table.take()
        self.table.array[group] = theirs = other.table.array[source]
        for name, length in _runs(theirs).items():
            start = self.table.array[name][group] = self.pools[name].take(length)
            run = other.pools[name].array[theirs[name] : theirs[name] + length]
            self.pools[name].array[start : start + length] = run
        roster = other.rosters[source]
        self._enrol(group, msgspec.structs.replace(roster, vacant=list(roster.vacant)))
        return group

    def _with_room(self, network: str, link: str, metric: str, source: str, step: int) -> int:
        key = Key(network, "", None, metric, step)
        size = NETWORK_SIZE if network else COMMONS_SIZE
        if not network:
            commons = self._by_key.get(key)
            if not self._commons or (commons and self.rosters[commons[0]].count >= size):
                key, size = Key("", "", place_of(link, source), metric, step), KEYED_SIZE
        # Only the newest few are searched: one key can have thousands of groups, and the older ones are full.
        for group in self._by_key.get(key, [])[-4:]:
            if self.rosters[group].count < size:
                return group
        return self._open(key, 2)

    def _take_seat(self, group: int) -> int:
        roster = self.rosters[group]
        if roster.vacant:
            return roster.vacant.pop()
        if roster.taken == self.table.array["seats"][group]:
            self._resize(group, 2 * roster.taken)
        roster.taken += 1
        return roster.taken - 1

    def _open(self, key: Key, seats: int) -> int:
        group = self.table.take()
        record = self.table.array[group]
        record["step"], record["closed"], record["newest"] = key.step, np.iinfo("i8").min, np.iinfo("i8").min
        self._resize(group, seats)
        self._enrol(group, Roster(key))
        return group

    def _open_routed(self, key: Key) -> int:
        matrix = _routing(self._networks[key.network]).matrix
        group = self._open(key, matrix.shape[0])
        record, (flows, hops) = self.table.array[group], lay_routes(matrix)
        for name, run in (("flows", flows), ("hops", hops)):
            start = record[name] = self.pools[name].take(len(run))
            self.pools[name].array[start : start + len(run)] = run
        record["flow_count"], record["hop_count"] = len(flows), len(hops)
        return group

    def _enrol(self, group: int, roster: Roster) -> None:
        self.rosters[group] = roster
        self._by_key.setdefault(roster.key, []).append(group)

    def _resize(self, group: int, seats: int) -> None:
        record = self.table.array[group]
        old_members, old_cells, old_seats = int(record["members"]), int(record["cells"]), int(record["seats"])
        members, cells = self.members.take(seats), self.cells.take(cells_needed(seats))
        table, numbers = self.members.array, self.cells.array
        table["row"][members : members + seats] = NONE
        raw(table)[members : members + old_seats] = raw(table)[old_members : old_members + old_seats]
        move_members(self._cells_of(group), old_seats, numbers[cells : cells + cells_needed(seats)], seats)
        self.members.give_back(old_members, old_seats)
        self.cells.give_back(old_cells, cells_needed(old_seats))
        record["members"], record["cells"], record["seats"] = members, cells, seats

    def _cells_of(self, group: int) -> Structs:
        record = self.table.array[group]
        return self.cells.array[record["cells"] : record["cells"] + cells_needed(int(record["seats"]))]

    def _close(self, group: int) -> None:
        record = self.table.array[group]
        for name, length in _runs(record).items():
            self.pools[name].give_back(int(record[name]), length)
        self.table.give_back(group)
        key = self.rosters.pop(group).key
        self._by_key[key].remove(group)
        if not self._by_key[key]:
            del self._by_key[key]


def _runs(record: Structs) -> dict[str, int]:
    seats, flows, hops = int(record["seats"]), int(record["flow_count"]), int(record["hop_count"])
    return {"members": seats, "cells": cells_needed(seats), "flows": flows, "hops": hops}


def _routing(network: Network) -> "Routing":
    from linkdrift.model.routing import routing_of  # loads scipy, which only topologies need

    assert network.topology is not None
    return routing_of(network.topology)


def _digest(network: Network) -> str:
    """Changes with the routes, and not with the capacities."""
    assert network.topology is not None
    routes = network.topology.model_dump_json(exclude={"edges": {"__all__": {"capacity_bps"}}})
    return hashlib.sha256(routes.encode()).hexdigest()[:16]
