"""Joins the episodes of single series into alarms: one incident, one alarm."""

import itertools
import math

from linkdrift.engine.alarms.causes import CROWD, Causes
from linkdrift.engine.alarms.events import Event, read_event
from linkdrift.engine.alarms.ledger import Incident, Ledger
from linkdrift.engine.series.groups import Groups
from linkdrift.engine.series.registry import Registry
from linkdrift.model.kinds import AlarmKind, EndReason, Family
from linkdrift.model.names import port_of
from linkdrift.model.times import HOUR
from linkdrift_core.arrays import Struct, Structs
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.evidence import ONCE_A_WEEK
from linkdrift_core.detection.kinds import Development
from linkdrift_core.detection.point import ABOVE, BELOW

# Past this age an alarm lists only the links that are still in trouble, not all that moved when it began.
_LONG_RUNNING = 12 * HOUR


class Incidents:
    def __init__(self, registry: Registry, groups: Groups, ledger: Ledger) -> None:
        self._registry, self._groups, self._ledger = registry, groups, ledger
        self._causes = Causes(registry, groups)
        self._by_row: dict[tuple[int, Family], Incident] = {}
        for incident in ledger.incidents.values():
            self._causes.enter(incident, incident.places)
            self._by_row |= {(row, incident.alarm.traits.family): incident for row in incident.rows}

    def follow(self, transitions: Structs) -> None:
        """Take transitions in order. Those that one closing of one group brought about are published together."""
        for _, together in itertools.groupby(transitions, lambda transition: int(transition["closing"])):
            events = sorted(map(self._read, together), key=self._precedence)
            crowded = sum(event.is_new_traffic_trouble for event in events) >= CROWD
            touched: dict[str, Incident] = {}
            crowd = None
            for event in events:
                if event.development == Development.ENDED:
                    self._release(event.row, event.traits.family, event.time, event.reason)
                elif incident := self._incident_of(event, crowd):
                    self._absorb(incident, event)
                    touched[incident.alarm.id] = incident
                    if crowded and not crowd and event.is_new_traffic_trouble:
                        crowd = incident
            for incident in touched.values():
                if incident.alarm.end is None:
                    self._ledger.publish(incident)

    def end(self, incident: Incident, time: int, reason: EndReason) -> None:
        for row in incident.rows:
            del self._by_row[row, incident.alarm.traits.family]
        self._causes.remove(incident)
        self._ledger.end(incident, time, reason)

    def forget(self, row: int, time: int, reason: EndReason) -> None:
        """A series' episodes are over, because its models are."""
        for family in Family:
            self._release(row, family, time, reason)

    def _read(self, transition: Struct) -> Event:
        return read_event(transition, self._groups.routing(int(self._registry.setups["group"][transition["row"]])))

    def _precedence(self, event: Event) -> tuple[bool, bool, float, str]:
        """Failures come first, so that they lead the alarms that their detours join."""
        return (
            event.development == Development.ENDED,
            not event.traits.is_failure,
            -event.score,
            self._registry.link(event.row),
        )

    def _incident_of(self, event: Event, crowd: Incident | None) -> Incident | None:
        key = event.row, event.traits.family
        incident = self._by_row.get(key)
        if incident and not (incident.reason and event.critical and event.time > incident.recovered):
            return incident
        if incident:  # its first link is well again, so what is left is another matter
            self.end(incident, event.time, EndReason(incident.reason))
        # An episode that has outlived its alarm gets another only if it turns critical.
        if event.development != Development.RAISED and not event.critical:
            return None
        incident = self._causes.find(event) or (crowd if event.traits.family == Family.TRAFFIC else None)
        if incident is None:
            incident = self._ledger.draft(event.row, event.time, event.kind)
            incident.side = event.side
        incident.rows.append(event.row)
        self._by_row[key] = incident
        self._causes.add(incident, event.row)
        return incident

    def _release(self, row: int, family: Family, time: int, reason: EndReason) -> None:
        """An alarm ends with its first link's episode, unless another of its links is in critical trouble."""
        incident = self._by_row.pop((row, family), None)
        if incident is None:
            return
        incident.rows.remove(row)
        if row in incident.critical:
            incident.critical.remove(row)
        if row == incident.lead:
            incident.reason, incident.recovered = reason, time
        if not incident.rows or (incident.reason and not incident.critical and family == Family.TRAFFIC):
            self.end(incident, time, EndReason(incident.reason or reason))

    def _absorb(self, incident: Incident, event: Event) -> None:
        """Work an episode's news into its alarm."""
        link, before = self._registry.link(event.row), incident.alarm
        incident.seen[link] = None
        if event.time - before.start > _LONG_RUNNING:
            incident.path = ()
            incident.seen = dict.fromkeys(map(self._registry.link, incident.rows))
        if event.critical and event.row not in incident.critical:
            incident.critical.append(event.row)
        if event.traits.is_failure and not before.traits.is_failure:
            incident.lead, incident.side, incident.path, incident.reason = event.row, BELOW, (), ""
            incident.revise(kind=event.kind, suspects=(), metric=self._registry.metric(event.row))
        if event.row == incident.lead:
            self._absorb_lead(incident, event, news=event.score > before.score or not before.traits.is_failure)
        elif before.traits.is_failure and event.side == ABOVE and event.traits.may_be_detour:
            incident.revise(kind=before.kind if port_of(link) == port_of(before.links[0]) else AlarmKind.REROUTE)

        alarm, path = incident.alarm, incident.path
        score = max(alarm.score, event.score)
        # Each link that an alarm lists uses up some of the budget, so a long path needs more evidence.
        confirmed = "flow" in (*alarm.detectors, *event.detectors) or sum(link in incident.seen for link in path) > 1
        if path and not (confirmed or score > ONCE_A_WEEK + math.log10(len(path))):
            path = ()
        lead = self._registry.link(incident.lead) if event.row == incident.lead else alarm.links[0]
        links = tuple(dict.fromkeys((lead, *path, *incident.seen)))
        incident.link_count = len(links)
        incident.revise(
            kind=AlarmKind.FLOW if path else alarm.kind,
            links=links,
            score=score,
            severity="critical" if event.critical else alarm.severity,
            detectors=tuple(name for name in DETECTOR_NAMES if name in alarm.detectors or name in event.detectors),
        )

    def _absorb_lead(self, incident: Incident, event: Event, news: bool) -> None:
        if incident.alarm.kind != AlarmKind.REROUTE:
            incident.revise(kind=event.kind)
        if event.suspects and not incident.alarm.traits.is_failure:
            if event.path or event.suspects[0].flow != incident.alarm.flow:
                incident.path = event.path
            incident.revise(suspects=event.suspects)
        if news or incident.alarm.rate is None:
            incident.revise(rate=event.rate, expected=event.expected)
