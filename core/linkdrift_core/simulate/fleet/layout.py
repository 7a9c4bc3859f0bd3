"""What a fleet is made of: devices, the trunks between them, and the networks and hosts that exchange traffic."""

from collections import Counter
from typing import Literal, NamedTuple

# How each system names a port and a LAG. `speed` is its own word for the port's speed.
_NAMING = {
    "iosxr": ("{speed}0/{card}/0/{number}", "Bundle-Ether{}", {1: "GigabitEthernet", 10: "TenGigE", 40: "FortyGigE"}),
    "sros": ("{card}/1/{number}", "lag-{}", {}),
    "vrp": ("{speed}{card}/0/{number}", "Eth-Trunk{}", {1: "GigabitEthernet", 10: "XGigabitEthernet", 40: "40GE"}),
    "eos": ("Ethernet{number}", "Port-Channel{}", {}),
    "cumulus": ("swp{number}", "bond{}", {}),
    "ios": ("{speed}1/0/{number}", "Po{}", {1: "Gi", 10: "Te"}),
}
_MODULAR = ("iosxr", "sros", "vrp")  # their ports are spread over two line cards

Role = Literal["core", "transit", "peering", "customer", "server", "desk", "unused"]
Habit = Literal["homes", "offices", "machines", "desk", "backup"]


class Port(NamedTuple):
    device: str
    interface: str
    alias: str
    trunk: int
    side: int  # which of its trunk's two ends it is at
    cables: tuple[int, ...]  # one, or all of a LAG's for its parent
    card: int | None  # None for a LAG's parent

    @property
    def name(self) -> str:
        return f"{self.device}/{self.interface}"

    @property
    def is_parent(self) -> bool:
        return self.card is None


class Trunk(NamedTuple):
    """Parallel cables that share a load. Its direction 0 is from `ends[0]`, and 1 is back."""

    ends: tuple[str, str]  # the second is empty where it leaves the fleet
    role: Role
    cables: tuple[int, ...]
    speed: float  # of each cable
    cost: int


class Demand(NamedTuple):
    """Traffic from one endpoint to another, in bits per second at its usual peak."""

    source: str
    target: str
    peak: float
    habit: Habit


class Layout:
    def __init__(self) -> None:
        self.systems: dict[str, str] = {}  # by device
        self.ports: list[Port] = []
        self.trunks: list[Trunk] = []
        self.trunk_of: list[int] = []  # by cable
        self.endpoints: dict[str, list[int]] = {}  # the trunks that reach each, the preferred first
        self.demands: list[Demand] = []  # each is followed by its reverse
        self._numbers: Counter[tuple[str, int | None]] = Counter()

    def add_devices(self, system: str, *devices: str) -> None:
        self.systems.update(dict.fromkeys(devices, system))

    def connect(self, near: str, far: str, count: int, gigabits: int, cost: int = 10, is_lag: bool = True) -> int:
        """Join two devices. Several cables that are no LAG are equal-cost paths."""
        trunk = self._add_trunk((near, far), "core", count, gigabits, cost)
        self._add_ports(trunk, 0, f"Backbone to {far}", is_lag)
        self._add_ports(trunk, 1, f"Backbone to {near}", is_lag)
        return trunk

    def attach(self, device: str, endpoint: str, role: Role, gigabits: int, count: int = 1) -> int:
        """Join a device to something that nobody polls."""
        trunk = self._add_trunk((device, ""), role, count, gigabits, 0)
        self._add_ports(trunk, 0, "Spare" if role == "unused" else f"{role.capitalize()}: {endpoint}", True)
        self.endpoints.setdefault(endpoint, []).append(trunk)
        return trunk

    def exchange(self, source: str, target: str, forth: float, back: float, habit: Habit) -> None:
        self.demands += [Demand(source, target, forth, habit), Demand(target, source, back, habit)]

    def ports_on(self, *cables: int) -> list[Port]:
        """Both ends of some cables, and the parents of their LAGs."""
        return [port for port in self.ports if not set(cables).isdisjoint(port.cables)]

    def _add_trunk(self, ends: tuple[str, str], role: Role, count: int, gigabits: int, cost: int) -> int:
        cables = tuple(range(len(self.trunk_of), len(self.trunk_of) + count))
        self.trunk_of += [len(self.trunks)] * count
        self.trunks.append(Trunk(ends, role, cables, gigabits * 1e9, cost))
        return len(self.trunks) - 1

    def _add_ports(self, number: int, side: int, alias: str, is_lag: bool) -> None:
        trunk = self.trunks[number]
        device = trunk.ends[side]
        port_format, lag_format, speeds = _NAMING[self.systems[device]]
        for cable in trunk.cables:
            card = 1 + cable % 2 if self.systems[device] in _MODULAR else 0
            speed = speeds.get(round(trunk.speed / 1e9))
            interface = port_format.format(speed=speed, card=card, number=self._next_number(device, card))
            self.ports.append(Port(device, interface, alias, number, side, (cable,), card))
        if is_lag and len(trunk.cables) > 1:
            interface = lag_format.format(self._next_number(device, None))
            self.ports.append(Port(device, interface, alias, number, side, trunk.cables, None))

    def _next_number(self, device: str, card: int | None) -> int:
        self._numbers[device, card] += 1
        return self._numbers[device, card]
