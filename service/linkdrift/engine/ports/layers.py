"""What a device's names, types and statements say about its ports' layers and LAGs, before any traffic is seen."""

from collections import defaultdict
from typing import NamedTuple

from linkdrift.engine.ports.interface_names import parents_named, read_name, short_name
from linkdrift.model.ports import Evidence, Layer, Port, Standing

PLAIN = Standing()

# IANA's ifType. Many agents give 6 (Ethernet) or 53 (virtual) for everything, so a name outranks those.
ETHERNET_TYPES = frozenset({6, 62, 69, 117})
_LAG, _VIRTUAL, _VLAN = 161, 53, 135
_REPEATING_TYPES = frozenset({24, 131, 136, 150, 166, 209})  # loopback, tunnel, routed VLAN, MPLS (two), bridge
_LOGICAL_TYPES = _REPEATING_TYPES | {_VIRTUAL, _VLAN}
_PLAIN_TYPES, _PLAIN_LAYERS = ETHERNET_TYPES | {0}, (None, Layer.PHYSICAL)


class Membership(NamedTuple):
    bundle: str
    evidence: frozenset[Evidence]


class Layers:
    """Ports are known by their index in the list."""

    def __init__(self, ports: list[Port]) -> None:
        self._ports = ports
        self.index = {port.name: number for number, port in enumerate(ports)}
        self._interfaces = {port.interface: port.name for port in ports if port.interface}
        self.standings = [self._by_name_and_type(port) for port in ports]
        self.members: dict[int, Membership] = {}
        self._read_stack()
        self._read_aggregations()

    def named_physical(self, number: int) -> bool:
        return read_name(self._ports[number].interface).layer is Layer.PHYSICAL

    def by_alias(self) -> dict[int, str]:
        """The parent that each alias names, where it names just one of the device's ports."""
        layered = list(zip(self._ports, self.standings, strict=True))
        parents = {short_name(port.interface): port.name for port, one in layered if one.layer is Layer.AGGREGATE}
        found = {}
        for number, (port, standing) in enumerate(layered if parents else ()):
            named = port.alias and standing is PLAIN and parents.keys() & parents_named(port.alias)
            if named and len(named) == 1:
                found[number] = parents[named.pop()]
        return found

    def _by_name_and_type(self, port: Port) -> Standing:
        layer, repeats, base = read_name(port.interface)
        if_type = port.stated.if_type
        if not base and if_type in _PLAIN_TYPES and layer in _PLAIN_LAYERS:
            return PLAIN
        if layer is Layer.VIRTUAL:
            return Standing(layer, repeats=repeats, evidence=_agreeing(if_type in _LOGICAL_TYPES, True))
        if base and (parent := self._interfaces.get(base) or self._interfaces.get(read_name(base).base)):
            return Standing(Layer.SUBINTERFACE, parent=parent, evidence=_agreeing(if_type in _LOGICAL_TYPES, True))
        if layer is Layer.AGGREGATE or if_type == _LAG:
            return Standing(Layer.AGGREGATE, evidence=_agreeing(if_type == _LAG, layer is Layer.AGGREGATE))
        if if_type not in _LOGICAL_TYPES:
            return PLAIN
        if base or if_type == _VLAN:
            return Standing(Layer.SUBINTERFACE, evidence=_agreeing(True, bool(base)))
        return Standing(Layer.VIRTUAL, repeats=if_type in _REPEATING_TYPES, evidence=(Evidence.IF_TYPE,))

    def _read_stack(self) -> None:
        lowers: dict[str, list[int]] = defaultdict(list)
        for number, port in enumerate(self._ports):
            if port.stated.stackings:
                for upper in sorted({stacking.upper for stacking in port.stated.stackings} - {port.name}):
                    lowers[upper].append(number)
        for upper, below in lowers.items():
            if (parent := self._aggregate_of(upper)) is None:
                self._stack_on(upper, below)
                continue
            for number in below:
                carrier = self._carrier(number)
                if self._ports[carrier].name == parent:
                    self._stack_on(upper, [number])
                elif self.standings[carrier].layer in (Layer.PHYSICAL, Layer.SUBINTERFACE):
                    self._attach(carrier, parent, Evidence.IF_STACK)

    def _aggregate_of(self, name: str) -> str | None:
        """The LAG that this port is, or is a unit of: Junos stacks ae0.0 on xe-0/0/1.0."""
        if name in self.index:
            carrier = self._carrier(self.index[name])
            return self._ports[carrier].name if self.standings[carrier].layer is Layer.AGGREGATE else None
        first = self._ports[0]
        prefix = first.name.removesuffix(first.interface)
        reading = read_name(name.removeprefix(prefix))
        if reading.layer is not Layer.AGGREGATE:
            return None
        return prefix + reading.base if reading.base else name

    def _carrier(self, number: int) -> int:
        return self.index.get(self.standings[number].parent, number)

    def _stack_on(self, upper: str, below: list[int]) -> None:
        """An upper port that is not known for a LAG. VLANs are stacked on their ports too, and are no bundles."""
        if (number := self.index.get(upper)) is None:
            return
        standing, lower = self.standings[number], self._ports[below[0]].name
        if standing.layer in (Layer.VIRTUAL, Layer.AGGREGATE):
            return
        if len(below) == 1:
            if standing.parent in ("", lower) and self.standings[below[0]].parent != upper:
                evidence = (Evidence.IF_STACK, *standing.evidence)
                self.standings[number] = Standing(Layer.SUBINTERFACE, parent=lower, evidence=evidence)
        elif standing is PLAIN and all(len(self._ports[one].stated.stackings) == 1 for one in below):
            for one in below:
                self._attach(one, upper, Evidence.IF_STACK)
        elif not standing.parent:
            self.standings[number] = Standing(Layer.VIRTUAL, repeats=True, evidence=(Evidence.IF_STACK,))

    def _read_aggregations(self) -> None:
        for number, port in enumerate(self._ports):
            stated = port.stated.aggregation
            if stated and stated.aggregate not in ("", port.name):  # a lone port may be attached to itself
                parent = self._aggregate_of(stated.aggregate) or stated.aggregate
                self._attach(self._carrier(number), parent, Evidence.LAG_MIB)

    def _attach(self, number: int, parent: str, evidence: Evidence) -> None:
        if parent != self._ports[number].name:
            before = self.members.get(number)
            agreeing = before.evidence if before and before.bundle == parent else frozenset()
            self.members[number] = Membership(parent, agreeing | {evidence})


def _agreeing(if_type: bool, name: bool) -> tuple[Evidence, ...]:
    return (Evidence.IF_TYPE,) * if_type + (Evidence.NAME,) * name
