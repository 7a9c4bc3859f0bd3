"""The open alarms, and the list of their changes."""

import hashlib
from typing import Any

import msgspec

from linkdrift.engine.alarms.silences import Silences
from linkdrift.engine.series.registry import Registry
from linkdrift.model.alarm import Alarm
from linkdrift.model.errors import NotFoundError
from linkdrift.model.kinds import TRAITS, AlarmKind, EndReason, Family
from linkdrift.model.wording import summarise

# An alarm lists this many links at most; its sentence gives the true number.
MOST_LINKS = 10_000

Place = tuple[str, str]  # a port, a device or a group: which of these, and its name


class Incident(msgspec.Struct):
    """An open alarm, with what it takes to follow it."""

    alarm: Alarm
    lead: int  # the row of its first link
    rows: list[int] = []  # those whose episodes are part of it
    critical: list[int] = []  # and those of them that are critical
    seen: dict[str, None] = {}  # the links that have had an episode in it, in order
    path: tuple[str, ...] = ()  # those of the flow that is blamed
    places: list[Place] = []  # where other episodes can find it
    side: int = 0
    reason: str = ""  # the `EndReason` of its first link's episode, once that has ended
    recovered: int = 0  # and when
    link_count: int = 1
    source: str = ""
    number: int = 0  # a `silent` alarm's, which its series carry in place of `rows`
    opened: int = 0  # and the wall clock when it opened
    published: Alarm | None = None

    def revise(self, **changes: Any) -> None:
        self.alarm = msgspec.structs.replace(self.alarm, **changes)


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

    def draft(self, row: int, start: int, kind: AlarmKind) -> Incident:
        """A new alarm, which is not open until it is published."""
        link, metric = self._registry.link(row), self._registry.metric(row)
        # A link can have several alarms at once, but one of each family and metric.
        family = TRAITS[kind].family
        id = hashlib.blake2b(msgspec.msgpack.encode((link, start, metric, family)), digest_size=8).hexdigest()
        return Incident(
            Alarm(id=id, start=start, kind=kind, severity="warning", links=(link,), metric=metric, score=0.0), row
        )

    def publish(self, incident: Incident, **changes: Any) -> None:
        """Open or change an alarm, and list it if it now reads differently."""
        incident.revise(**changes)
        links = incident.alarm.links
        incident.revise(
            links=links[:MOST_LINKS],
            alias=self._registry.names.aliases.get(links[0], ""),
            silenced=self._is_silenced(incident),
        )
        incident.revise(summary=summarise(incident.alarm, incident.link_count, incident.source))
        alarm = incident.alarm
        if alarm != incident.published:
            incident.published = alarm
            self._changes.append(alarm)
        if alarm.end is None:
            self.incidents[alarm.id] = incident
        else:
            self.incidents.pop(alarm.id, None)

    def end(self, incident: Incident, time: int, reason: EndReason) -> None:
        self.publish(incident, end=max(time, incident.alarm.start), end_reason=reason)

    def review_silences(self) -> None:
        for incident in list(self.incidents.values()):
            if incident.alarm.silenced != self._is_silenced(incident):
                self.publish(incident)

    def collect(self) -> list[Alarm]:
        changes, self._changes = self._changes, []
        return changes

    def _is_silenced(self, incident: Incident) -> bool:
        alarm = incident.alarm
        if not self._silences.entries:
            return False
        if alarm.traits.family == Family.SILENT:
            return all(self._silences.cover(link, self.now) for link in alarm.links)
        return self._silences.cover(alarm.links[0], self.now, int(self._registry.latest["time"][incident.lead]))
