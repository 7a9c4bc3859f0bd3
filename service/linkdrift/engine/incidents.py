"""Joins the episodes of single series into alarms: one incident, one alarm."""

import itertools
import math
from typing import Any, NamedTuple

from linkdrift.engine.config import DETECTORS
from linkdrift.engine.groups import Groups
from linkdrift.engine.ledger import Incident, Ledger
from linkdrift.engine.registry import Registry
from linkdrift.engine.results import Suspect
from linkdrift.engine.tables import NONE
from linkdrift.names import labels_of, port_of
from linkdrift.times import HOUR
from linkdrift_core._arrays import Record, Records
from linkdrift_core.detection.episodes import ENDED, KINDS, RAISED, REASONS
from linkdrift_core.detection.reading import DOWN, UP

_FAILURES = ("outage", "down", "reroute")
_TOGETHER = 3  # intervals within which trouble on related links is taken to have one cause
_SLOW_VIEWS = 5 * HOUR // 4  # the slower detectors can take this much longer to notice the same change
_LISTED_SHARE = 0.2  # a link that carries less of a flow is not listed for it
_FLOW_MARGIN = 1.0  # by how much a flow's matched statistic must beat the link's own
_DETOUR_SIZES = (0.25, 1.5)  # of the lost traffic, for a rise to pass as a detour where no topology tells
Q = [1.0, 0.97, 1.2, 5, 3, 1, 0.2, 1]
_CROWD = 8  # so many links of a group that change in one interval have one cause


class Event(NamedTuple):
    """A transition, read into plain values."""

    row: int
    time: int
    change: int
    kind: str
    side: int
    critical: bool
    score: float
    rate: float
    expected: float | None
    detectors: tuple[str, ...]
    reason: str
    companion: int
    suspects: tuple[Suspect, ...]
    path: tuple[str, ...]  # of the likeliest flow, where it explains more than the one link does


class Incidents:
    def __init__(self, registry: Registry, groups: Groups, ledger: Ledger) -> None:
        self._registry, self._groups, self._ledger = registry, groups, ledger
        self._by_row: dict[tuple[int, bool], Incident] = {}  # the flag is for saturation
        self._by_place: dict[Any, dict[str, Incident]] = {}
        for incident in ledger.incidents.values():
            for row in incident.rows:
                self._index(incident, row)

    def follow(self, transitions: Records) -> None:
        """Take transitions in order. Those of one closing of one group stand side by side."""
        for _, together in itertools.groupby(transitions, lambda transition: int(transition["closing"])):
            events = sorted(map(self._read, together), key=self._precedence)
            raised = [event for event in events if event.change == RAISED and event.kind != "saturation"]
            touched: dict[str, Incident] = {}
            for event in events:
                incident = self._take(event, next(iter(touched.values()), None) if len(raised) >= _CROWD else None)
                if incident:
                    touched.setdefault(incident.alarm.id, incident)
            for incident in touched.values():
                if incident.alarm.end is None:
                    self._ledger.publish(incident, **incident.take_changes())

    def end(self, incident: Incident, time: int, reason: str) -> None:
        for row in incident.rows:
            del self._by_row[row, incident.alarm.kind == "saturation"]
        for place in incident.places:
            del self._by_place[place][incident.alarm.id]
            if not self._by_place[place]:
                del self._by_place[place]
        self._ledger.end(incident, time, reason)

    def forget(self, row: int, time: int, reason: str) -> None:
        for saturation in (False, True):
            self._release(row, saturation, time, reason)

    def _take(self, event: Event, crowd: Incident | None) -> Incident | None:
        key = event.row, event.kind == "saturation"
        if event.change == ENDED:
            self._release(*key, event.time, event.reason)
            return None
        incident = self._by_row.get(key)
        if incident is None:
            if event.change != RAISED:
                return None
            incident = self._related(event) or (crowd if crowd and not key[1] else None) or self._open(event)
            incident.rows.append(event.row)
            self._index(incident, event.row)
        self._absorb(incident, event)
        return incident

    def _release(self, row: int, saturation: bool, time: int, reason: str) -> None:
        incident = self._by_row.pop((row, saturation), None)
        if incident:
            incident.rows.remove(row)
            if row == incident.lead:
                incident.reason = reason
            if not incident.rows or (
                Q[7] and incident.reason and not self._registry.models["episode"]["grave"][incident.rows].any()
            ):
                self.end(incident, time, incident.reason or reason)

    def _open(self, event: Event) -> Incident:
        incident = self._ledger.draft(event.row, event.time, event.kind, severity="warning", score=0.0)
        incident.side, incident.group = event.side, int(self._registry.info["group"][event.row])
        return incident

    def _absorb(self, incident: Incident, event: Event) -> None:
        """Work an episode's news into its alarm."""
        alarm, changes, link = incident.alarm, incident.changes, self._registry.link(event.row)
        kind, links = changes.get("kind", alarm.kind), changes.get("links", alarm.links)
        if event.kind in _FAILURES and kind not in _FAILURES:
            incident.lead, incident.side, incident.path, kind = event.row, DOWN, (), event.kind
            changes["suspects"] = ()
        if link not in incident.seen:
            incident.seen.append(link)
        if event.row == incident.lead:
            if event.suspects and kind not in _FAILURES:
                changes["suspects"], incident.path = event.suspects, event.path
            kind = kind if kind == "reroute" else "flow" if incident.path else event.kind
            if event.score > alarm.score or (kind != alarm.kind and kind != "shift"):
                changes |= {"rate": event.rate, "expected": event.expected}
        elif kind in _FAILURES and event.side == UP and event.kind not in ("errors", "change"):
            if port_of(link) != port_of(links[0]):
                kind = "reroute"
        links = tuple(dict.fromkeys((self._registry.link(incident.lead), *incident.path, *incident.seen)))
        detectors = {
            *changes.get("detectors", alarm.detectors),
            *(event.detectors if event.kind != "saturation" else ()),
        }
        incident.link_count = len(links)
        changes |= {
            "kind": kind,
            "links": links,
            "score": max(changes.get("score", alarm.score), event.score),
            "detectors": tuple(name for name in DETECTORS if name in detectors),
        }
        if event.critical:
            changes["severity"] = "critical"

    def _related(self, event: Event) -> Incident | None:
        for place in self._places(event.row, event.kind == "saturation"):
            for incident in reversed(self._by_place.get(place, {}).values()):
                if self._has_one_cause(incident, event, place[0]):
                    return incident
        return None

    def _has_one_cause(self, incident: Incident, event: Event, shared: str) -> bool:
        alarm, link = incident.alarm, self._registry.link(event.row)
        kind, age = incident.changes.get("kind", alarm.kind), event.time - alarm.start
        together = age <= _TOGETHER * int(self._registry.info["step"][event.row])
        failed = kind in _FAILURES
        if shared == "full port":
            return True
        if shared == "port":
            return together or age <= _SLOW_VIEWS or failed or (event.side == incident.side and link in incident.seen)
        if shared == "device":
            return together and failed and (event.kind in _FAILURES or self._is_detour(incident, event))
        if event.side == incident.side and (link in incident.path or not set(event.path).isdisjoint(incident.seen)):
            if age <= _SLOW_VIEWS or not failed:
                return True
        if event.companion in incident.rows:
            return True
        if not failed:
            return False
        routing = self._groups.routing(incident.group)
        if routing is None:
            return together and self._is_detour(incident, event)
        if event.kind in _FAILURES:
            return together and self._groups.meet(incident.group, link, incident.seen[0])
        return together

    def _is_detour(self, incident: Incident, event: Event) -> bool:
        lost = incident.changes.get("expected", incident.alarm.expected) or 0.0
        gained = event.rate - (event.expected or 0.0)
        return event.side == UP and _DETOUR_SIZES[0] * lost < gained < _DETOUR_SIZES[1] * lost

    def _places(self, row: int, saturation: bool) -> list[tuple[str, str]]:
        link = self._registry.link(row)
        if saturation:
            return [("full port", port_of(link))]
        device = labels_of(link).device
        places = [("port", port_of(link)), ("group", str(self._registry.info["group"][row]))]
        return [*places, ("device", device)] if device else places

    def _index(self, incident: Incident, row: int) -> None:
        saturation = incident.alarm.kind == "saturation"
        self._by_row[row, saturation] = incident
        incident.places = list(dict.fromkeys((*incident.places, *self._places(row, saturation))))
        for place in incident.places:
            self._by_place.setdefault(place, {})[incident.alarm.id] = incident

    def _precedence(self, event: Event) -> tuple[bool, bool, float, str]:
        """Failures come first, so that they lead the alarms that their detours join."""
        return event.change == ENDED, event.kind not in _FAILURES, -event.score, self._registry.link(event.row)

    def _read(self, transition: Record) -> Event:
        row, expected = int(transition["row"]), float(transition["expected"])
        suspects, path = self._suspects(row, transition)
        detectors = tuple(name for bit, name in enumerate(DETECTORS) if transition["agreeing"] >> bit & 1)
        return Event(
            row=row,
            time=int(transition["time"]),
            change=int(transition["change"]),
            kind=KINDS[transition["kind"]],
            side=int(transition["side"]),
            critical=bool(transition["critical"]),
            score=float(transition["score"]),
            rate=float(transition["rate"]),
            expected=None if math.isnan(expected) else expected,
            detectors=detectors,
            reason=REASONS[transition["reason"]],
            companion=int(transition["companion"]),
            suspects=suspects,
            path=path,
        )

    def _suspects(self, row: int, transition: Record) -> tuple[tuple[Suspect, ...], tuple[str, ...]]:
        verdict = transition["verdict"]
        ranked = zip(*(verdict[name].tolist() for name in ("flows", "changes", "scores")), strict=True)
        found = [suspect for suspect in ranked if suspect[0] != NONE]
        routing = self._groups.routing(int(self._registry.info["group"][row])) if found else None
        if routing is None:
            return (), ()
        matrix = routing.matrix
        paths = {}
        for flow, _, _ in found:
            hops = slice(matrix.indptr[flow], matrix.indptr[flow + 1])
            shares = sorted(zip(-matrix.data[hops], matrix.indices[hops], strict=True))
            paths[flow] = tuple(routing.links[seat] for share, seat in shares if -share >= Q[6])
        (flow, _, fit), alone = found[0], float(verdict["alone"])
        # Where the link alone fits as well, a drop is the link's own fault, and so is a rise that no flow explains.
        if fit < (alone + Q[0] if transition["side"] == DOWN else Q[1] * alone):
            return (), ()
        suspects = tuple(Suspect(routing.flows[flow], change, score) for flow, change, score in found)
        sure = (
            fit > Q[2] * alone and fit > Q[3] and transition["score"] > Q[4] + Q[5] * math.log10(len(paths[flow]) or 1)
        )
        return suspects, paths[flow] if sure and len(paths[flow]) > 1 else ()
