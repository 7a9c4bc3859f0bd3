"""Links that stop reporting. This is the one detector that runs on the wall clock."""

from collections import defaultdict

import numpy as np

from linkdrift.engine.alarms.ledger import Incident, Ledger
from linkdrift.engine.series.registry import RETIRED, Registry
from linkdrift.model.kinds import AlarmKind, EndReason
from linkdrift.model.names import port_of
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.tables import PortStatus
from linkdrift_core.jit import lean_kernel

# One or two polls can be lost in the ordinary way, and senders hold points back for some seconds.
_MISSED_POLLS = 3
_GRACE = 10 * SECOND
_LEAST_POINTS = 3
_GAP_KEPT = 0.99  # per reading
# This many sources overdue at once means that something between them and us has stopped.
_MANY_SOURCES = 4


@lean_kernel
def note_arrivals(info: Structs, grid: Structs, rows: Ints, now: int) -> int:
    """Note which series have new readings, and return how many of those were silent."""
    returned = 0
    for row in rows:
        series, newest = info[row], grid[row].last_time
        if grid[row].readings and newest != series.newest:
            waited = now - series.arrival
            # A sender that flushes seldom makes us wait, yet loses nothing.
            if (grid[row].readings - series.readings + 1) * grid[row].step > waited:
                series.arrival_gap = max(waited, int(series.arrival_gap * _GAP_KEPT))
            series.newest, series.readings, series.arrival = newest, grid[row].readings, now
            returned += series.silent > 0
            series.silent = 0
    return returned


@lean_kernel
def _find_overdue(info: Structs, setups: Structs, now: int, rows: Ints, lateness: Structs) -> int:
    """List the series past half of their wait, with how much of it has gone."""
    count = 0
    for row in range(len(info)):
        series, setup = info[row], setups[row]
        if setup.points >= _LEAST_POINTS and setup.step and not series.silent and setup.admin != PortStatus.DOWN:
            share = (now - series.arrival) / (_MISSED_POLLS * max(setup.step, series.arrival_gap) + _GRACE)
            if share >= 0.5:
                rows[count], lateness[count] = row, share
                count += 1
    return count


class Silent:
    def __init__(self, registry: Registry, ledger: Ledger) -> None:
        self._registry, self._ledger = registry, ledger

    def raise_overdue(self, now: int) -> None:
        info = self._registry.info[: self._registry.extent]
        rows, lateness = np.empty(len(info), np.int64), np.empty(len(info), np.float32)
        count = _find_overdue(info, self._registry.setups, now, rows, lateness)
        rows, due = rows[:count], rows[:count][lateness[:count] >= 1]
        if not len(due):
            return
        wide = len(np.unique(info["source"][rows])) >= _MANY_SOURCES
        by_source = defaultdict(list)
        for row in due.tolist():
            by_source["" if wide else self._registry.source(row)].append(row)
        for source, silent in sorted(by_source.items()):
            self._raise(source, sorted(silent, key=self._name), now)

    def review(self, reason: EndReason = EndReason.RECOVERED) -> None:
        """End the alarms of which most links are back. Any still missing then get an alarm of their own."""
        info = self._registry.info
        for incident in self._open():
            rows = self._rows(incident)
            if 2 * len({self._registry.link(row) for row in rows}) <= incident.link_count:
                info["silent"][rows] = 0
                self._ledger.end(incident, self._end_time(incident), reason)

    def accept(self, incident: Incident) -> None:
        self._registry.info["silent"][self._rows(incident)] = RETIRED
        self._ledger.end(incident, self._end_time(incident), EndReason.ACCEPTED)

    def _raise(self, source: str, rows: list[int], now: int) -> None:
        info, lead = self._registry.info, rows[0]
        step = int(self._registry.setups["step"][lead])
        # Links are polled at different moments of a step, so those of one collector fall silent one after another.
        recent = [other for other in self._open() if now - other.opened <= 2 * step + _GRACE]
        incident = next((other for other in recent if other.source in (source, "")), None)
        if incident is None:
            start = int(info["newest"][lead]) + (now - int(info["arrival"][lead])) // SECOND * SECOND
            incident = self._ledger.draft(lead, start, AlarmKind.SILENT)
            incident.source, incident.opened = source, now
            incident.number = 1 + max((other.number for other in self._open()), default=0)
        info["silent"][rows] = incident.number
        members = self._rows(incident)
        links = dict.fromkeys((incident.alarm.links[0], *sorted(map(self._registry.link, members))))
        incident.link_count = len(links)
        severity = "critical" if self._blinds_a_source(members, tuple(links)) else incident.alarm.severity
        self._ledger.publish(incident, links=tuple(links), severity=severity)

    def _blinds_a_source(self, rows: list[int], links: tuple[str, ...]) -> bool:
        """A whole device or collector that is gone is worth a page; one port that is no longer polled is not."""
        info, setups = self._registry.info[: self._registry.extent], self._registry.setups[: self._registry.extent]
        heard = info["used"] & (info["silent"] == 0) & (setups["points"] >= _LEAST_POINTS)
        heard &= setups["admin"] != PortStatus.DOWN
        return len(set(map(port_of, links[:3]))) > 1 and not np.isin(info["source"][rows], info["source"][heard]).all()

    def _end_time(self, incident: Incident) -> int:
        if self._registry.link(incident.lead) == incident.alarm.links[0]:
            lead = self._registry.info[incident.lead]
            if lead["arrival"] >= incident.opened:
                return int(lead["newest"])
        return incident.alarm.start + self._ledger.now - incident.opened

    def _name(self, row: int) -> tuple[str, str]:
        return self._registry.link(row), self._registry.metric(row)

    def _rows(self, incident: Incident) -> list[int]:
        return np.flatnonzero(self._registry.info["silent"] == incident.number).tolist()

    def _open(self) -> list[Incident]:
        return [incident for incident in self._ledger.incidents.values() if incident.number]
