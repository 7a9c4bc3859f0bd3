"""Keeps the incidents: which symptom is in which, when each is due, and which of their alarms have changed."""

import hashlib
import heapq

from linkdrift.engine.triage.incident import Incident, TriageState
from linkdrift.engine.triage.joining import Index
from linkdrift.model.alarm import Alarm
from linkdrift.model.kinds import EndReason
from linkdrift.model.times import HOUR
from linkdrift.model.wording import ended_early

# An incident with so many symptoms is worked through again only when they have grown by a part, or after a moment.
_STORM, _STORM_GROWTH = 32, 0.25
_MOST_ENDED = 400  # symptoms that one incident keeps, as a port may flap for months


class Register:
    def __init__(self, state: TriageState) -> None:
        self._state, self.incidents, self.index = state, state.incidents, Index(state.incidents)
        incidents = state.incidents.values()
        self.owners = {id: incident for incident in incidents for id in incident.symptoms | incident.waiting}
        self.storms = {incident.id for incident in incidents if incident.waiting}
        self._dues = sorted((incident.due, incident.id) for incident in incidents if incident.due)
        self._changes: dict[str, Alarm] = {}
        self._unseen: set[str] = set()  # the alarms that have opened since the changes were last collected

    def open(self, symptoms: list[Alarm], parent: str = "") -> Incident:
        """A new incident. It takes its first symptom's id, unless it is split from `parent` or that id is in use."""
        id = symptoms[0].id
        if parent or id in self.incidents:
            id = hashlib.blake2b(f"{id} {parent} {self._state.time}".encode(), digest_size=8).hexdigest()
        incident = self.incidents[id] = Incident(id, {each.id: each for each in symptoms})
        self.owners |= dict.fromkeys(incident.symptoms, incident)
        self.index.enter(incident)
        return incident

    def put(self, incident: Incident, symptoms: dict[str, Alarm], is_urgent: bool = True) -> bool:
        """Add symptoms, or their news. Returns whether the incident is to be worked through now."""
        incident.waiting |= symptoms
        self.owners |= dict.fromkeys(symptoms, incident)
        size = len(incident.symptoms)
        if size >= _STORM and len(incident.waiting) < _STORM_GROWTH * size and not is_urgent:
            self.storms.add(incident.id)
            if not incident.closed:
                self.look_again(incident, self._state.time)
            return False
        incident.symptoms |= incident.waiting
        incident.waiting = {}
        self.storms.discard(incident.id)
        return True

    def split(self, incident: Incident, symptoms: list[Alarm]) -> set[str]:
        """Make an incident of each of these. Returns the ids of all that have changed."""
        for symptom in symptoms:
            del incident.symptoms[symptom.id]
        if not incident.symptoms:
            self.drop(incident)
        return {self.open([each], incident.id).id for each in symptoms} | {incident.id}

    def forget_old_symptoms(self, incident: Incident) -> None:
        ended = [each for each in incident.symptoms.values() if each.end is not None]
        if len(ended) > _MOST_ENDED:
            for symptom in sorted(ended, key=lambda each: (each.start, each.id))[_MOST_ENDED // 4 : -_MOST_ENDED // 4]:
                del incident.symptoms[symptom.id], self.owners[symptom.id]

    def drop(self, incident: Incident) -> None:
        """Forget an incident. If its alarm is open, that ends as merged, or is withdrawn if nobody has seen it."""
        del self.incidents[incident.id]
        self.index.remove(incident.id)
        self.storms.discard(incident.id)
        for id in incident.symptoms | incident.waiting:
            del self.owners[id]
        if incident.alarm is None or incident.alarm.end is not None:
            return
        if incident.id in self._unseen:
            del self._changes[incident.id]
        else:
            self._changes[incident.id] = ended_early(incident.alarm, self._state.time, EndReason.MERGED)

    def is_seen(self, incident: Incident) -> bool:
        return incident.alarm is not None and incident.id not in self._unseen

    def look_again(self, incident: Incident, due: int) -> None:
        """Schedule a review. A time in the past becomes an hour from now, or it would be due again for ever."""
        due = due if 0 < due >= self._state.time else self._state.time + HOUR
        if not incident.due or due < incident.due:
            incident.due = due
            heapq.heappush(self._dues, (due, incident.id))

    def next_due(self, before: int) -> Incident | None:
        while self._dues:
            due, id = self._dues[0]
            if (incident := self.incidents.get(id)) and incident.due == due:
                return incident if due < before else None
            heapq.heappop(self._dues)
        return None

    def publish(self, incident: Incident, alarm: Alarm) -> None:
        if alarm != incident.alarm:
            if incident.alarm is None:
                self._unseen.add(alarm.id)
            incident.alarm = self._changes[alarm.id] = alarm

    def collect(self) -> list[Alarm]:
        changes, self._changes, self._unseen = self._changes, {}, set()
        return sorted(changes.values(), key=lambda alarm: (alarm.start, alarm.id))
