"""The stage that sees all the counters of one device: its bundles and roles, its balance, and its ports' checks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from linkdrift.engine.fleet.messages import HOURLY, TALLY, CableChange, Notice, PortNews, Report
from linkdrift.engine.ports.inventory import Inventory, Roll
from linkdrift.engine.ports.periods import begin_anew, gather
from linkdrift.engine.ports.review import hours_of, join_if_alike, lay_out, news_of, review
from linkdrift.engine.ports.statements import take_statement
from linkdrift.engine.ports.tables import COUNTS, PORT_HOUR, TRAFFIC_CHANNELS, WIDTHS, Check, Tables
from linkdrift.engine.ports.verdicts import Said, Verdicts
from linkdrift.engine.series.registry import Registry
from linkdrift.model.config import PortRule
from linkdrift.model.port_rules import PortRules
from linkdrift.model.statements import Statement
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.tables import NONE
from linkdrift_core.jit import for_kernels
from linkdrift_core.wiring.balance import relearn
from linkdrift_core.wiring.hours import HOURS

_LEAST_ROOM = 4096  # in each of the kernel's outputs
_REVIEWED_AT_ONCE = 8  # a device is reviewed at once if one in so many of its ports has changed, and else soon
_REVIEWED_PER_TICK = 2000  # ports


class PortsState(msgspec.Struct):
    roll: Roll = msgspec.field(default_factory=Roll)
    changed: dict[int, None] = {}  # devices whose review is due
    hour: int = 0


class Harvest(NamedTuple):
    """What the stage has to pass on."""

    said: list[Said]
    roles: list[str]  # the ports whose role has changed
    is_rewired: bool
    report: Report | None


class Ports:
    def __init__(
        self, registry: Registry, rules: tuple[PortRule, ...], state: PortsState, arrays: dict[str, Structs]
    ) -> None:
        self.inventory, self._registry = Inventory(registry, state.roll, arrays), registry
        self._rules, self._changed, self._verdicts = PortRules(rules), state.changed, Verdicts(self.inventory)
        self._counts = np.zeros(1, COUNTS)
        self._counts["hour"] = state.hour
        self._outputs: tuple[Structs, Structs, Ints] = np.zeros(0, TALLY), np.zeros(0, PORT_HOUR), np.zeros(0, np.int32)
        self._make_room()
        self._begin_harvest()

    def state(self) -> PortsState:
        return PortsState(self.inventory.roll, self._changed, self.hour)

    @property
    def hour(self) -> int:
        return int(self._counts["hour"][0])

    def configure(self, rules: tuple[PortRule, ...]) -> None:
        self._rules = PortRules(rules)
        self._changed |= dict.fromkeys(sorted(self.inventory.device_rows.values()))
        self.catch_up()

    def enter(self, series: Ints) -> list[tuple[int, int, int]]:
        """Tie the new ones of some series to their ports. Returns each with its port and channel."""
        info = self._registry.info
        series = series[series != NONE]
        new = np.unique(series[info["channel"][series] == 0])
        if ports := self.inventory.enter(new):
            self._make_room()
            self._note_changes(self.inventory.ports["device"][ports].tolist())
        new = new[info["port"][new] > 0]
        return list(zip(new.tolist(), (info["port"][new] - 1).tolist(), (info["channel"][new] - 1).tolist(), strict=True))

    def describe(self, statements: Iterable[Statement], realiased: Iterable[str]) -> None:
        """Take what devices have said, and the names of the ports that have a new alias."""
        devices = [take_statement(self.inventory, statement) for statement in statements]
        rows = (self.inventory.port_rows.get(name) for name in realiased)
        devices += [int(self.inventory.ports["device"][row]) for row in rows if row is not None]
        self._note_changes([device for device in devices if device is not None])

    def forget(self, series: list[int]) -> None:
        """Before these series are removed."""
        info = self._registry.info[series]
        info = info[info["port"] > 0]
        self.untie(list(zip((info["port"] - 1).tolist(), (info["channel"] - 1).tolist(), strict=True)))

    def untie(self, ties: list[tuple[int, int]]) -> None:
        """Pairs of a port's row and a channel."""
        inventory = self.inventory
        self._collect_outputs()
        for row, channel in ties:
            if channel < TRAFFIC_CHANNELS and inventory.ports["levels"]["recent"][row, channel]:
                self.relearn(int(inventory.ports["device"][row]))
        self._changed |= dict.fromkeys(int(inventory.ports["device"][row]) for row, _ in ties)
        if gone := inventory.untie(ties):
            names = [inventory.port(row).name for row in gone]
            self._is_rewired |= any(port.cable.peer or port.standing.bundle for port in map(inventory.port, gone))
            for name in names:
                self._registry.names.roles.pop(name, None)
            self._gone += names
            inventory.remove(gone)
            self._changed = {row: None for row in self._changed if inventory.roll.devices[row]}

    def relearn(self, device: int) -> None:
        for view in self.inventory.devices["balances"][device]:
            for balance in for_kernels(view):
                relearn(balance)

    def advance(self, intervals: Structs) -> Iterator[int]:
        """Take in intervals. Gives how many are in whenever there is something to pass on, and at their end."""
        position, device, counts = 0, NONE, self._counts[0]
        while self.inventory.port_rows:
            position = gather(self._tables(), intervals, position, device)
            if not counts["must_pause"]:
                break
            device = int(counts["device_with_news"]) - 1
            counts["must_pause"] = False
            self._read_news(device)
            yield position
        yield len(intervals)

    def catch_up(self) -> None:
        """Review some of the devices that have changed."""
        room = _REVIEWED_PER_TICK
        while self._changed and room > 0:
            device = next(iter(self._changed))
            room -= int(self.inventory.devices["ports"][device])
            self._review(device)

    def hear(self, notices: Iterable[Notice]) -> None:
        inventory, devices = self.inventory, {}
        for notice in notices:
            if (row := inventory.port_rows.get(notice.port)) is None:
                continue
            if isinstance(notice, CableChange):
                self._is_rewired |= inventory.port(row).cable.peer != notice.cable.peer
                inventory.port(row).cable = notice.cable
                devices[int(inventory.ports["device"][row])] = None
            else:
                self._said.append(self._verdicts.of_cable(notice))
        for device in devices:
            lay_out(inventory, device)
        self._changed |= devices

    def tell_all(self) -> None:
        """Report every port with all its hours, to a fleet that may know none of them."""
        inventory = self.inventory
        for device in sorted(inventory.device_rows.values()):
            self._review(device, tell_all=True)
            rows = np.array(inventory.rows_of(device))
            rows = rows[inventory.ports["busy_hour"][rows] > 0]
            hourly = np.zeros((len(rows), HOURS), HOURLY)
            hourly["hour"] = inventory.devices["hour"][device] + np.arange(-HOURS, 0)
            hourly["rates"] = hours_of(inventory, device, rows)
            is_known = np.isfinite(hourly["rates"]).any(axis=(2, 3))
            self._add_hours(rows[np.nonzero(is_known)[0]], hourly[is_known])

    def harvest(self) -> Harvest | None:
        self._collect_outputs()
        has_report = self._news or self._gone or self._hours or self._tallies
        if not (has_report or self._said or self._roles or self._is_rewired):
            return None
        hours, tallies = _joined(self._hours, HOURLY), _joined(self._tallies, TALLY)
        report = Report(self._news, self._gone, self._hour_ports, hours, tallies) if has_report else None
        harvest = Harvest(self._said, self._roles, self._is_rewired, report)
        self._begin_harvest()
        return harvest

    def _begin_harvest(self) -> None:
        self._said: list[Said] = []
        self._roles: list[str] = []
        self._is_rewired = False
        self._news: list[PortNews] = []
        self._gone: list[str] = []
        self._hour_ports: list[str] = []
        self._hours: list[Structs] = []
        self._tallies: list[Structs] = []

    def _tables(self) -> Tables:
        registry, inventory = self._registry, self.inventory
        return Tables(registry.info, registry.setups, inventory.ports, inventory.devices, *self._outputs, self._counts)

    def _make_room(self) -> None:
        """The kernel pauses once an output is half full, so the other half must hold what any one device gives."""
        room = max(_LEAST_ROOM, 2 * int(self.inventory.devices["ports"].max(initial=0)) + 2)
        if room > len(self._outputs[0]):
            if len(self._outputs[0]):
                self._collect_outputs()
            self._outputs = np.zeros(2 * room, TALLY), np.zeros(2 * room, PORT_HOUR), np.zeros(2 * room, np.int32)

    def _collect_outputs(self) -> None:
        counts, (tallies, hours, due) = self._counts[0], self._outputs
        tally_count, hour_count, due_count, *_ = counts.item()
        if not (tally_count or hour_count or due_count):
            return
        counts["tallies"] = counts["hours"] = counts["due"] = 0
        if tally_count:
            self._tallies.append(tallies[:tally_count].copy())
        if hour_count:
            self._add_hours(hours["port"][:hour_count], hours["hourly"][:hour_count].copy())
        for device in dict.fromkeys(due[:due_count].tolist()):
            self._narrow(device)
            self._review(device)

    def _add_hours(self, rows: Ints, hours: Structs) -> None:
        ports = self.inventory.roll.ports
        self._hour_ports += [port.name for port in map(ports.__getitem__, rows.tolist()) if port]
        self._hours.append(hours)

    def _narrow(self, row: int) -> None:
        """Follow a device that is now polled more often."""
        device = self.inventory.devices[row]
        step, width = int(device["longest_step"]), int(device["width"])
        if step and any(step <= each < width for each in WIDTHS):
            begin_anew(self._tables(), device, int(device["newest"]), step)
        device["longest_step"] = 0

    def _note_changes(self, devices: list[int]) -> None:
        for device, count in Counter(devices).items():
            self._changed[device] = None
            if count * _REVIEWED_AT_ONCE >= self.inventory.devices["ports"][device]:
                self._review(device)

    def _review(self, device: int, tell_all: bool = False) -> None:
        changes = review(self.inventory, device, self._rules, tell_all or device in self._changed)
        self._changed.pop(device, None)
        self._news += changes.news
        self._is_rewired |= changes.is_rewired
        roles = self._registry.names.roles
        for port in changes.roles:
            self._roles.append(port.name)
            if port.purpose.role:
                roles[port.name] = port.purpose.role
            else:
                roles.pop(port.name, None)
        self._said += [self._verdicts.of_new_member(row, self._time_of(device)) for row in changes.joined]

    def _time_of(self, device: int) -> int:
        """The end of its last period."""
        return int(self.inventory.devices["period"][device] * self.inventory.devices["width"][device])

    def _read_news(self, row: int) -> None:
        inventory, device, time = self.inventory, self.inventory.devices[row], self._time_of(row)
        if not device["has_news"]:
            return
        rows = np.array(inventory.rows_of(row))
        for port in rows[inventory.ports["news"][rows] > 0].tolist():
            news, inventory.ports["news"][port] = int(inventory.ports["news"][port]), 0
            self._said += self._verdicts.of_port(port, news, time)
            if news & Check.WOKEN and join_if_alike(inventory, port, self._rules):
                lay_out(inventory, row)
                self._said.append(self._verdicts.of_new_member(port, time))
                self._news.append(news_of(inventory, inventory.port(port)))
                self._is_rewired = True
        if device["loss_is_news"]:
            self._said.append(self._verdicts.of_device(row, time))
        device["has_news"] = device["loss_is_news"] = False


def _joined(parts: list[Structs], dtype: np.dtype) -> Structs:
    return parts[0] if len(parts) == 1 else np.concatenate(parts) if parts else np.empty(0, dtype)
