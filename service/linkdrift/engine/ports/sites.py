"""Each link's place in the network, as the triage needs it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from linkdrift.engine.ports.inventory import Inventory
from linkdrift.engine.ports.review import hours_of
from linkdrift.model.names import device_of
from linkdrift.model.ports import DIRECTIONS
from linkdrift.model.symptom import Site
from linkdrift_core.detection.tables import NONE, PortStatus
from linkdrift_core.wiring.drift import recent_change
from linkdrift_core.wiring.hours import KEEP_ALIVE_OCTETS, OCTETS

_LEAST_HOURS = 22  # for a day to be known
_RECENT_HOURS = 2  # a member that has been idle for these is not counted


class _Device(NamedTuple):
    members: dict[str, list[int]]  # by bundle
    neighbours: int


class Sites:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self.forget()

    def forget(self) -> None:
        """What is worked out for a device or a bundle serves for one command."""
        self._devices: dict[int, _Device] = {}
        self._bundles: dict[tuple[int, str], tuple[int, float]] = {}

    def of(self, series: int) -> Site:
        inventory, registry = self._inventory, self._inventory.registry
        link, row = registry.link(series), int(registry.info["port"][series]) - 1
        if row == NONE:
            return Site(alias=registry.alias(series), capacity=float(registry.setups["capacity"][series]))
        port, device = inventory.port(row), int(inventory.ports["device"][row])
        way = DIRECTIONS.index(link.rpartition(":")[2])
        octets = int(inventory.ports["channels"]["series"][row, way]) - 1
        setup = registry.setups[series if octets == NONE else octets]
        members, peak = self._bundle(device, port.standing.bundle) if port.standing.bundle else (0, 0.0)
        hours = hours_of(inventory, device, [row])[0, :-1, OCTETS, way]  # the last may hold the trouble itself
        return Site(
            device=port.device,
            alias=inventory.alias(port),
            role=str(port.purpose.role or ""),
            peer=port.cable.peer,
            bundle=port.standing.bundle,
            members=members,
            is_lag=port.standing.bundle in inventory.port_rows,
            repeats=port.standing.repeats,
            neighbours=self._device(device).neighbours,
            capacity=float(setup["capacity"]),
            peak=peak,
            trough=float(np.nanmin(hours)) if np.isfinite(hours).sum() >= _LEAST_HOURS else None,
            trend=recent_change(inventory.ports["sides"]["drift"][row, way]),
            has_status=bool(setup["oper"] != PortStatus.UNKNOWN),
        )

    def _device(self, device: int) -> _Device:
        if device not in self._devices:
            members, neighbours = defaultdict(list), set()
            for row in self._inventory.rows_of(device):
                port = self._inventory.port(row)
                if port.standing.bundle not in ("", port.name):
                    members[port.standing.bundle].append(row)
                if port.cable.peer:
                    neighbours.add(device_of(port.cable.peer))
            self._devices[device] = _Device(members, len(neighbours))
        return self._devices[device]

    def _bundle(self, device: int, name: str) -> tuple[int, float]:
        """How many members it has, and its peak."""
        if (device, name) not in self._bundles:
            hours = hours_of(self._inventory, device, self._device(device).members[name])[:, :, OCTETS]
            is_idle = (hours[:, -_RECENT_HOURS:] <= KEEP_ALIVE_OCTETS).all(axis=(1, 2))
            self._bundles[device, name] = int((~is_idle).sum()), float(np.nansum(hours, axis=0).max())
        return self._bundles[device, name]
