"""The fleet stage: reports in, notices out. Like the engine it is deterministic, and reads no clock."""

import msgspec
import numpy as np

from linkdrift.engine.fleet import cabling
from linkdrift.engine.fleet.cabling import Cabling, CablingState
from linkdrift.engine.fleet.losses import CABLE, Losses, LossesState
from linkdrift.engine.fleet.messages import CableChange, Notice, Report
from linkdrift.model.config import PortRule
from linkdrift_core.arrays import Structs

_CABLES = "fleet_cables"
_CABLING = {f"fleet_{name}": name for name in cabling.BLANKS}
# Its tables, by their names in a snapshot.
BLANKS = {_CABLES: np.zeros(1, CABLE)} | {stored: cabling.BLANKS[name] for stored, name in _CABLING.items()}


class FleetState(msgspec.Struct):
    cabling: CablingState = msgspec.field(default_factory=CablingState)
    losses: LossesState = msgspec.field(default_factory=LossesState)

    def lengths(self) -> dict[str, int]:
        return {_CABLES: len(self.losses.cables)} | dict.fromkeys(_CABLING, self.cabling.rows)


class Fleet:
    def __init__(
        self, rules: tuple[PortRule, ...], state: FleetState | None = None, tables: dict[str, Structs] | None = None
    ) -> None:
        state = state or FleetState()
        own = {name: tables[stored] for stored, name in _CABLING.items()} if tables else None
        self._cabling = Cabling(rules, state.cabling, own)
        self._losses = Losses(state.losses, tables[_CABLES] if tables else None)

    def state(self) -> FleetState:
        return FleetState(self._cabling.state(), self._losses.state)

    def arrays(self) -> dict[str, Structs]:
        own = self._cabling.arrays()
        return {_CABLES: self._losses.table} | {stored: own[name] for stored, name in _CABLING.items()}

    @property
    def is_busy(self) -> bool:
        """Whether `work` has anything to do."""
        return self._cabling.is_busy

    def configure(self, rules: tuple[PortRule, ...]) -> None:
        self._cabling.configure(rules)

    def take(self, report: Report) -> list[Notice]:
        notices: list[Notice] = []
        if report.gone:
            self._cabling.forget(report.gone)
            notices += [loss for port in report.gone for loss in self._losses.plug(port, "")]
        if report.news:
            self._cabling.describe(report.news)
            for port in report.news:
                if (cable := self._cabling.cable_of(port.name)).peer:
                    notices += self._losses.plug(port.name, cable.peer)
                    notices += [CableChange(port.name, cable)] if cable != port.cable else []
        if report.hour_ports:
            self._cabling.take_hours(report.hour_ports, report.hours)
        if report.packed_tallies:
            notices += self._losses.take(report.tallies)
        return notices

    def work(self) -> list[Notice]:
        """One short step of the search for cables."""
        changes = self._cabling.work()
        changes.sort(key=lambda change: bool(change.cable.peer))
        ended = [loss for change in changes for loss in self._losses.plug(change.port, change.cable.peer)]
        return [*ended, *changes]
