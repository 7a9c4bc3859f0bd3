"""The open alarms, and the record of their changes."""

import hashlib
from typing import Any

import msgspec

from linkdrift.engine.registry import Registry
from linkdrift.engine.results import Alarm
from linkdrift.engine.silences import Silences
from linkdrift.engine.wording import summarise
from linkdrift.errors import NotFoundError

# An alarm lists this many links at most; its sentence gives the true number.
MOST_LINKS = 10_000


class Incident(msgspec.Struct):
    """An open alarm, with what it takes to follow it."""

    alarm: Alarm
    lead: int  # the row of its first link
    rows: list[int] = []  # those whose episodes keep it open
    seen: list[str] = []  # the links that have had an episode in it
    path: tuple[str, ...] = ()  # those of the flow that is blamed
    places: list[tuple[str, str]] = []  # the ports, devices and groups in which other episodes can find it
    group: int = 0
    side: int = 0
    reason: str = ""  # why its first link's episode ended
    changes: dict[str, Any] = {}  # to the alarm, not yet published
    link_count: int = 1
    source: str = ""
    number: int = 0  # a `silent` alarm's, which its series carry in place of `rows`
    opened: int = 0  # and the wall clock when it opened

    def take_changes(self) -> dict[str, Any]:
        changes, self.changes = self.changes, {}
        return changes


class Ledger:
    def __init__(self, registry: Registry, silences: Silences, incidents: list[Incident] | None = None) -> None:
        self.incidents = {incident.alarm.id: incident for incident in incidents or ()}
        self.now = 0
        self._registry, self._silences = registry, silences
        self._changes: list[Alarm] = []

    def find(self, id: str) -> Incident:
        if id not in self.incidents:
            raise NotFoundError(f"no open alarm has the id {id!r}")
        return self.incidents[id]

    def draft(self, row: int, start: int, kind: str, **fields: Any) -> Incident:
        """A new alarm, which is not open until it is published."""
        link, metric = self._registry.link(row), self._registry.metric(row)
        # A link can have several alarms at once, but one of each family and metric.
        family = kind if kind in ("silent", "saturation") else ""
        id = hashlib.blake2b(msgspec.msgpack.encode((link, start, metric, family)), digest_size=8).hexdigest()
        fields.setdefault("links", (link,))
        return Incident(Alarm(id=id, start=start, kind=kind, metric=metric, **fields), row)

    def publish(self, incident: Incident, **changes: Any) -> None:
        """Open or change an alarm, and record it if it now reads differently."""
        before = incident.alarm
        alarm = msgspec.structs.replace(before, **changes)
        alarm = msgspec.structs.replace(
            alarm,
            links=alarm.links[:MOST_LINKS],
            severity="critical" if before.severity == "critical" else alarm.severity,
            alias=self._registry.names.aliases.get(alarm.links[0], alarm.alias if alarm.links == before.links else ""),
            silenced=self._is_silenced(incident, alarm),
        )
        alarm = msgspec.structs.replace(alarm, summary=summarise(alarm, incident.link_count, incident.source))
        if alarm != before:
            self._changes.append(alarm)
        incident.alarm = alarm
        if alarm.end is None:
            self.incidents[alarm.id] = incident
        else:
            self.incidents.pop(alarm.id, None)

    def end(self, incident: Incident, time: int, reason: str) -> None:
        self.publish(incident, **incident.take_changes(), end=max(time, incident.alarm.start), end_reason=reason)

    def review_silences(self) -> None:
        for incident in list(self.incidents.values()):
            if incident.alarm.silenced != self._is_silenced(incident, incident.alarm):
                self.publish(incident)

    def collect(self) -> list[Alarm]:
        changes, self._changes = self._changes, []
        return changes

    def _is_silenced(self, incident: Incident, alarm: Alarm) -> bool:
        if not self._silences.entries:
            return False
        if alarm.kind == "silent":
            return all(self._silences.cover(link, self.now) for link in alarm.links)
        return self._silences.cover(alarm.links[0], self.now, int(self._registry.latest["time"][incident.lead]))
