"""Joins the episodes of single series into alarms: one incident, one alarm.

An event costs the same however large its alarm is. So an alarm's list of links is made only when it is published, once
for each command.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from linkdrift.engine.alarms.causes import Causes
from linkdrift.engine.alarms.events import Event, read_event, standing_event
from linkdrift.engine.alarms.findings import Findings, accounts_for
from linkdrift.engine.alarms.ledger import MOST_LINKS, Incident, Ledger
from linkdrift.engine.alarms.signs import Signs
from linkdrift.engine.alarms.silences import Silences
from linkdrift.engine.clock import Clock
from linkdrift.engine.series.groups import Groups
from linkdrift.engine.series.registry import Registry
from linkdrift.model.kinds import AlarmKind, EndReason, Family
from linkdrift.model.names import port_of
from linkdrift.model.times import HOUR
from linkdrift_core.arrays import Bools, Struct, Structs
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.evidence import ONCE_A_WEEK
from linkdrift_core.detection.kinds import Development
from linkdrift_core.detection.point import ABOVE, BELOW

# Past this age an alarm lists only the links that are still in trouble, not all that moved when it began.
_LONG_RUNNING = 12 * HOUR
_TRICKLE = 0.01  # of the expected rate


class _Tally:
    """What follows from an incident's rows, kept up as they come and go."""

    def __init__(self, links: Iterable[str], seen: Iterable[str]) -> None:
        self.episodes = Counter(links)  # by link
        self.finished = {link for link in seen if link not in self.episodes}


class Incidents:
    def __init__(
        self,
        registry: Registry,
        groups: Groups,
        ledger: Ledger,
        silences: Silences,
        clock: Clock,
        findings: Findings,
        signs: Signs,
    ) -> None:
        self._registry, self._groups, self._ledger = registry, groups, ledger
        self._silences, self._clock = silences, clock
        self._findings, self._signs = findings, signs
        self._is_mass = False  # a crowd of links has failed in the closing that is being followed
        self._time = 0  # of the events that are not published yet
        self._causes = Causes(registry, groups)
        self._by_row: dict[tuple[int, Family], Incident] = {}
        self._tallies: dict[str, _Tally] = {}
        self._changed: dict[str, Incident] = {}
        self._relisted: dict[str, tuple[str, ...]] = {}  # those with news of their links, and the path to list
        for incident in ledger.incidents.values():
            if incident.is_of_episodes:
                self._causes.enter(incident)
                self._by_row |= {(row, incident.alarm.traits.family): incident for row in incident.rows}
                self._tallies[incident.alarm.id] = _Tally(map(registry.link, incident.rows), incident.seen)

    def follow(self, transitions: Structs) -> None:
        """Take transitions in order, with those that one closing of one group brought about together."""
        for _, together in itertools.groupby(transitions, lambda transition: int(transition["closing"])):
            events = sorted(map(self._read, together), key=self._precedence)
            self._move_on(max(event.time for event in events), int(self._registry.setups["step"][events[0].row]))
            troubled = (self._registry.link(event.row) for event in events if event.is_new_traffic_trouble)
            crowded = self._causes.is_crowd(troubled)
            failed = (event for event in events if event.is_new_traffic_trouble and event.traits.is_failure)
            self._is_mass = self._causes.is_crowd(self._registry.link(event.row) for event in failed)
            crowd = None
            for event in events:
                if event.development == Development.ENDED:
                    self._release(event.row, event.traits.family, event.time, event.reason)
                elif event.development == Development.TURNED:
                    if incident := self._by_row.get((event.row, event.traits.family)):
                        self._note_turn(incident, event)
                elif incident := self._incident_of(event, crowd):
                    self._absorb(incident, event)
                    if crowded and not crowd and event.is_new_traffic_trouble:
                        crowd = incident

    def publish(self) -> None:
        """Publish the alarms that have changed."""
        changed, self._changed, self._time = self._changed, {}, 0
        for incident in changed.values():
            self._bring_up_to_date(incident)
            self._ledger.publish(incident)

    def review_silences(self) -> None:
        """An alarm is silenced with its first link. Trouble on links that are not silenced then gets its own alarm."""
        incidents = [each for each in self._ledger.incidents.values() if each.is_of_episodes]
        covered = self._are_covered([incident.lead for incident in incidents]).tolist()
        for incident, is_covered in zip(incidents, covered, strict=True):
            if is_covered != incident.alarm.silenced:
                self._changed[incident.alarm.id] = incident
        silenced = list(itertools.compress(incidents, covered))
        members = [(row, incident) for incident in silenced for row in sorted(incident.rows)]
        exposed = itertools.compress(members, ~self._are_covered([row for row, _ in members]))
        for _, pairs in itertools.groupby(exposed, lambda pair: pair[1].alarm.id):
            rows, (incident, *_) = zip(*pairs, strict=True)
            if own := [row for row in rows if row not in incident.back and not self._is_detour(incident, row)]:
                self._split(incident, own)

    def end(self, incident: Incident, time: int, reason: EndReason) -> None:
        for row in incident.rows:
            del self._by_row[row, incident.alarm.traits.family]
        self._causes.remove(incident)
        self._bring_up_to_date(incident)
        if reason == EndReason.RECOVERED:
            incident.revise(recovered=max(time, incident.alarm.start))
        self._changed.pop(incident.alarm.id, None)
        del self._tallies[incident.alarm.id]
        self._ledger.end(incident, time, reason)

    def forget(self, row: int, time: int, reason: EndReason) -> None:
        """A series' episodes are over, because its models are."""
        for family in Family:
            self._release(row, family, time, reason)

    def give_up(self, finding: Incident, rows: Iterable[int], since: int) -> list[Incident]:
        """The open alarms that these series lead and a finding accounts for, oldest first. They are left open."""
        found = [each for row in rows if (each := self._by_row.get((row, Family.TRAFFIC))) and each.lead == row]
        given = [
            each
            for each in sorted(found, key=lambda each: (each.alarm.start, each.alarm.id))
            if each.alarm.start >= since
            and not each.alarm.silenced
            and accounts_for(
                finding.alarm, each.alarm.traits, each.alarm.metric, each.side, each.alarm.severity == "critical"
            )
        ]
        for incident in given:
            for row in incident.rows:
                del self._by_row[row, Family.TRAFFIC]
            self._causes.remove(incident)
            del self._tallies[incident.alarm.id]
        return given

    def _move_on(self, time: int, step: int) -> None:
        """A long batch is published an interval at a time, so that the triage sees it as it would have live."""
        if self._time and 2 * (time - self._time) > step:
            self.publish()
        self._time = max(self._time, time)

    def _read(self, transition: Struct) -> Event:
        return read_event(transition, self._groups.routing(int(self._registry.setups["group"][transition["row"]])))

    def _precedence(self, event: Event) -> tuple[bool, bool, float, str]:
        """Failures come first, so that they lead the alarms that their detours join."""
        is_over = event.development == Development.ENDED
        return is_over, not event.traits.is_failure, -event.score, self._registry.link(event.row)

    def _incident_of(self, event: Event, crowd: Incident | None) -> Incident | None:
        incident = self._by_row.get((event.row, event.traits.family))
        is_grave = event.critical and not event.back_since
        if incident is None:  # an episode that has outlived its alarm gets another only if it is critical
            is_news = is_grave or event.development == Development.RAISED
            return self._join(event, crowd) if is_news and not self._findings.absorb(event) else None
        if incident.reason and is_grave and event.time > incident.lead_end:
            return self._succeed(incident, event, crowd)
        if self._would_hide(incident, event):
            self._move_out(incident, event.row)
            return self._join(event, crowd, incident.alarm.id)
        return incident

    def _succeed(self, incident: Incident, event: Event, crowd: Incident | None) -> Incident:
        """Its first link is well again, so the critical trouble that is left is another matter."""
        others = sorted(incident.critical - incident.back.keys() - {event.row})
        self.end(incident, incident.lead_end, EndReason(incident.reason))
        successor = self._join(event, crowd)
        for row in others:
            successor.signs |= {row: incident.signs[row]} if row in incident.signs else {}
            self._add(successor, row).critical.add(row)
            successor.seen[self._registry.link(row)] = None
        return successor

    def _join(self, event: Event, crowd: Incident | None, parent: str = "") -> Incident:
        is_crowded = crowd and crowd.alarm.end is None and event.traits.family == Family.TRAFFIC
        crowds = (
            [crowd] if crowd and is_crowded and not self._causes.is_own_failure(crowd, event, self._is_mass) else []
        )
        related = itertools.chain(self._causes.find(event), crowds)
        incident = next((each for each in related if not self._would_hide(each, event)), None)
        return self._add(incident or self._draft(event, parent), event.row)

    def _draft(self, event: Event, parent: str) -> Incident:
        incident = self._ledger.draft(event.row, event.time, event.kind, parent)
        incident.side = event.side
        self._tallies[incident.alarm.id] = _Tally((), ())
        return incident

    def _add(self, incident: Incident, row: int) -> Incident:
        link, tally = self._registry.link(row), self._tallies[incident.alarm.id]
        incident.rows.add(row)
        tally.episodes[link] += 1
        tally.finished.discard(link)
        self._by_row[row, incident.alarm.traits.family] = incident
        self._causes.add(incident, row)
        return incident

    def _remove(self, incident: Incident, row: int) -> None:
        link, tally = self._registry.link(row), self._tallies[incident.alarm.id]
        del self._by_row[row, incident.alarm.traits.family]
        incident.rows.remove(row)
        incident.critical.discard(row)
        incident.back.pop(row, None)
        tally.episodes[link] -= 1
        if not tally.episodes[link]:
            del tally.episodes[link]
            tally.finished.add(link)
        self._changed[incident.alarm.id] = incident

    def _release(self, row: int, family: Family, time: int, reason: EndReason) -> None:
        """An alarm ends with its first link's episode, unless another of its links is in critical trouble."""
        if incident := self._by_row.get((row, family)):
            if row in incident.critical or family == Family.SATURATION:
                incident.critical_end = max(incident.critical_end, time)
            if row == incident.lead:
                incident.reason, incident.lead_end = reason, time
            self._signs.end(incident, row, time)
            self._remove(incident, row)
            self._end_if_over(incident, time, reason)

    def _end_if_over(self, incident: Incident, time: int, reason: EndReason) -> None:
        is_traffic = incident.alarm.traits.family == Family.TRAFFIC
        if incident.reason and not (incident.critical if is_traffic else incident.rows):
            self.end(incident, max(incident.lead_end, incident.critical_end), EndReason(incident.reason))
        elif not incident.rows:
            self.end(incident, time, reason)

    def _is_detour(self, incident: Incident, row: int) -> bool:
        return incident.alarm.traits.is_failure and self._registry.link(row) in incident.risen

    def _would_hide(self, incident: Incident, event: Event) -> bool:
        """Whether trouble that is not silenced would be part of an alarm that is."""
        if event.back_since or (incident.alarm.traits.is_failure and event.traits.may_be_detour):
            return False
        covers, times = self._silences.covers, (self._clock.believed, event.time)
        return covers(incident.lead, *times) and not covers(event.row, *times)

    def _are_covered(self, rows: list[int]) -> Bools:
        """By the wall clock or by each series' own."""
        array, cover = np.array(rows, np.int64), self._silences.cover
        return cover(array, self._clock.believed) | cover(array, self._registry.latest["time"][array])

    def _move_out(self, incident: Incident, row: int) -> None:
        link, tally = self._registry.link(row), self._tallies[incident.alarm.id]
        self._remove(incident, row)
        incident.signs.pop(row, None)
        if link in tally.finished:
            tally.finished.remove(link)
            incident.seen.pop(link, None)
            self._relisted.setdefault(incident.alarm.id, ())
        self._end_if_over(incident, incident.lead_end, EndReason.RECOVERED)

    def _split(self, incident: Incident, rows: list[int]) -> None:
        """These series' episodes go on as one alarm, which starts when its first link's trouble did."""
        events = [standing_event(self._registry, row, incident.alarm) for row in rows]
        events.sort(key=lambda event: (not event.critical, *self._precedence(event)))
        part = self._draft(events[0], incident.alarm.id)
        part.revise(acknowledged=incident.alarm.acknowledged)
        for event in events:
            if incident.alarm.end is None:
                self._move_out(incident, event.row)
            self._absorb(self._add(part, event.row), event)

    def _note_turn(self, incident: Incident, event: Event) -> None:
        self._signs.follow(incident, event)
        if event.back_since:
            incident.back[event.row] = event.back_since
        else:
            incident.back.pop(event.row, None)
        self._changed[incident.alarm.id] = incident

    def _absorb(self, incident: Incident, event: Event) -> None:
        """Work an episode's news into its alarm."""
        link, before = self._registry.link(event.row), incident.alarm
        self._note_turn(incident, event)
        if not event.traits.may_be_detour:
            incident.risen.discard(link)
        elif link not in incident.seen:
            incident.risen.add(link)
        incident.seen[link] = None
        if event.time - before.start > _LONG_RUNNING:
            incident.path, finished = (), self._tallies[before.id].finished
            while finished:
                incident.seen.pop(finished.pop(), None)
        if event.critical:
            incident.critical.add(event.row)
        if event.traits.is_failure and not before.traits.is_failure:
            incident.lead, incident.side, incident.path, incident.reason = event.row, BELOW, (), ""
            incident.revise(kind=event.kind, suspects=(), metric=self._registry.metric(event.row))
            self._causes.enter(incident)
        if event.row == incident.lead:
            self._absorb_lead(incident, event, news=event.score > before.score or not before.traits.is_failure)
        elif before.traits.is_failure and event.side == ABOVE and event.traits.may_be_detour:
            incident.revise(kind=before.kind if port_of(link) == port_of(before.links[0]) else AlarmKind.REROUTE)

        alarm, path = incident.alarm, incident.path
        score = max(alarm.score, event.score)
        # Each link that an alarm lists uses up some of the budget, so a long path needs more evidence.
        witnesses = self._groups.count_loads((link for link in path if link in incident.seen), 2)
        confirmed = "flow" in (*alarm.detectors, *event.detectors) or witnesses > 1
        if path and not (confirmed or score > ONCE_A_WEEK + math.log10(len(path))):
            path = ()
        self._relisted[alarm.id] = path
        incident.revise(
            kind=AlarmKind.FLOW if path else alarm.kind,
            links=(link if event.row == incident.lead else alarm.links[0],),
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
        # A failed link that carries a little again must not be said to be at zero.
        is_partly_back = not event.back_since and event.rate > _TRICKLE * (event.expected or math.inf)
        if news or incident.alarm.rate is None or (is_partly_back and not incident.alarm.rate):
            incident.revise(rate=event.rate, expected=event.expected)

    def _bring_up_to_date(self, incident: Incident) -> None:
        alarm = incident.alarm
        if (path := self._relisted.pop(alarm.id, None)) is not None:
            first = dict.fromkeys((alarm.links[0], *path))
            links = tuple(first | dict.fromkeys(itertools.islice(incident.seen, MOST_LINKS)))
            incident.link_count = len(incident.seen) + sum(link not in incident.seen for link in first)
            detours = tuple(link for link in links[1:] if link in incident.risen) if alarm.traits.is_failure else ()
            incident.revise(links=links, detours=detours)
        recovered = self._recovered(incident)
        times = self._clock.believed, int(self._registry.latest["time"][incident.lead])
        # One that is only held for confirmation must not fire as its silence ends.
        silenced = self._silences.covers(incident.lead, *times) or (alarm.silenced and recovered is not None)
        incident.revise(recovered=recovered, silenced=silenced)

    def _recovered(self, incident: Incident) -> int | None:
        """Since when the traffic has been back, on the first link and on all in critical trouble."""
        back = incident.back
        lead = incident.lead_end if incident.reason == EndReason.RECOVERED else back.get(incident.lead)
        is_waiting = incident.rows and incident.alarm.traits.family == Family.SATURATION
        if lead is None or is_waiting or len(back) < len(incident.critical) or not incident.critical <= back.keys():
            return None
        return max(lead, incident.critical_end, incident.alarm.start, *(back[row] for row in incident.critical))
