"""The triage: symptoms in, alarms out. It is deterministic, and the same code in one process and in a cluster.

It runs on the data's own time, so that a replay joins and tells what a live run does.
"""

import bisect
import hashlib
import heapq
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from linkdrift.engine.triage import allowance
from linkdrift.engine.triage.causes import diagnose
from linkdrift.engine.triage.causes.rule import Context, Diagnosis
from linkdrift.engine.triage.composing import LEVELS, compose, level_of
from linkdrift.engine.triage.incident import Incident, TriageState
from linkdrift.engine.triage.joining import Index
from linkdrift.engine.triage.relations import FLAP_PAUSE, explains
from linkdrift.engine.triage.severity import ruled_severity
from linkdrift.engine.triage.situation import Grade, Situation, grade_of, is_hint, signs_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.config import AlarmPolicy
from linkdrift.model.errors import NotFoundError
from linkdrift.model.kinds import EndReason
from linkdrift.model.times import HOUR, MINUTE, SECOND
from linkdrift.model.wording import ended_early

__all__ = ["Triage", "TriageState"]

_STALLED_AFTER = 10 * MINUTE  # with no data for longer, the wall clock stands in, so that nothing waits for ever
_LEAST_WAIT, _LISTING_STEPS = MINUTE, 4
_WEIGHED_FOR = 2 * HOUR
# An incident with so many symptoms is worked through again only when they have grown by a part, or after a moment.
_STORM, _STORM_GROWTH, _STORM_PAUSE = 32, 0.25, SECOND
_MOST_ENDED = 200  # symptoms that one incident keeps, as a port may flap for months


class Triage:
    """Each method that changes alarms returns them as they then stand, in order."""

    def __init__(self, policy: AlarmPolicy, state: TriageState) -> None:
        self._policy, self.state, self._incidents = policy, state, state.incidents
        self._index = Index(state.incidents)
        self._owners = {
            id: incident for incident in state.incidents.values() for id in incident.symptoms | incident.waiting
        }
        self._storms = {incident.id for incident in state.incidents.values() if incident.waiting}
        self._dues = sorted((incident.due, incident.id) for incident in state.incidents.values() if incident.due)
        self._changes: dict[str, Alarm] = {}
        self._unseen: set[str] = set()  # the alarms that have opened since the changes were last given out

    def configure(self, policy: AlarmPolicy) -> None:
        self._policy = policy

    def shift(self, by: int) -> None:
        """The wall clock was stepped, or the service was stopped."""
        self.state.timed += by

    def adopt(self, alarms: Iterable[Alarm]) -> None:
        """Open symptoms that were told as alarms before there was a triage. They keep their ids."""
        for alarm in alarms:
            if alarm.id not in self._owners and alarm.id not in self._incidents:
                self._add(Incident(alarm.id, {alarm.id: alarm}, replace(alarm, symptom=None)))

    def take(self, symptoms: list[Alarm], now: int, time: int, engine: int = 0) -> list[Alarm]:
        """`now` is the wall clock, and `time` the newest that the data has reached, or 0 if that is no news."""
        state = self.state
        for moment, together in _in_time_order(symptoms):
            self._run_until(max(moment, state.time))
            if watched := max(each.symptom.links_watched if each.symptom else 0 for each in together):
                state.links_watched[engine] = watched
            self._review({id for symptom in together for id in self._note(symptom)})
        reached = self._time_at(now, time)
        state.timed = now if time else state.timed + reached - state.time
        self._run_until(reached)
        if self._is_storm_due(now):
            self._review(self._catch_up())
        state.waiting_since = (state.waiting_since or now) if self._storms else 0
        return self._collect()

    def is_due(self, now: int, time: int) -> bool:
        """Whether `take` would have anything to do without symptoms."""
        return self._is_storm_due(now) or self._dues_before(self._time_at(now, time))

    def open_alarms(self) -> list[Alarm]:
        return [each.alarm for each in list(self._incidents.values()) if each.alarm and not each.closed]

    def find(self, id: str) -> Alarm:
        incident = self._incidents.get(id)
        if incident is None or incident.alarm is None or incident.closed:
            raise NotFoundError(f"no open alarm has the id {id!r}")
        return incident.alarm

    def symptoms_of(self, id: str) -> list[str]:
        """The ids of an alarm's open symptoms."""
        incident = self._incidents[self.find(id).id]
        return [each.id for each in (incident.symptoms | incident.waiting).values() if each.end is None]

    def acknowledge(self, id: str, withdraw: bool) -> list[Alarm]:
        alarm = replace(self.find(id), acknowledged=not withdraw)
        self._publish(self._incidents[id], alarm)
        return self._collect()

    def accept(self, id: str) -> list[Alarm]:
        """The caller must then have the engines accept its symptoms."""
        self._end(self._incidents[self.find(id).id], EndReason.ACCEPTED)
        return self._collect()

    def flush(self) -> list[Alarm]:
        """No more symptoms will come, so list those that were waiting for company."""
        self._review(self._catch_up())
        for incident in [each for each in self._incidents.values() if each.alarm is None]:
            self._judge(incident, is_final=True)
        return self._collect()

    def end_all(self, reason: EndReason) -> list[Alarm]:
        for alarm in self.open_alarms():
            self._end(self._incidents[alarm.id], EndReason.RECOVERED if alarm.recovered else reason)
        return self._collect()

    @property
    def _context(self) -> Context:
        return Context(self.state.time, sum(self.state.links_watched.values()))

    def _time_at(self, now: int, time: int) -> int:
        return time or self.state.time + max(now - self.state.timed - _STALLED_AFTER, 0) * bool(self.state.timed)

    def _dues_before(self, time: int) -> bool:
        """Entries that are out of date are dropped first, so that the answer is the same after a restore."""
        while self._dues and (
            (first := self._incidents.get(self._dues[0][1])) is None or first.due != self._dues[0][0]
        ):
            heapq.heappop(self._dues)
        return bool(self._dues) and self._dues[0][0] < time

    def _is_storm_due(self, now: int) -> bool:
        return bool(self._storms and self.state.waiting_since) and abs(now - self.state.waiting_since) >= _STORM_PAUSE

    def _catch_up(self) -> set[str]:
        ids, self._storms = self._storms, set()
        for incident in map(self._incidents.__getitem__, ids):
            incident.symptoms, incident.waiting = incident.symptoms | incident.waiting, {}
        return ids

    def _put(self, incident: Incident, symptoms: dict[str, Alarm], is_urgent: bool) -> bool:
        """Returns whether the incident is to be worked through now."""
        incident.waiting |= symptoms
        self._owners |= dict.fromkeys(symptoms, incident)
        size = len(incident.symptoms)
        if size >= _STORM and len(incident.waiting) < _STORM_GROWTH * size and not is_urgent:
            self._storms.add(incident.id)
            if not incident.closed:
                self._look_again(incident, self.state.time)
            return False
        incident.symptoms, incident.waiting = incident.symptoms | incident.waiting, {}
        self._storms.discard(incident.id)
        return True

    def _run_until(self, time: int) -> None:
        """What is due at that very time waits, since more of its symptoms may come."""
        state = self.state
        while self._dues_before(time):
            due, id = heapq.heappop(self._dues)
            incident = self._incidents[id]
            incident.due, state.time = 0, due + 1
            self._put(incident, {}, is_urgent=True)
            self._review(self._break_up(incident) if incident.closed else {id})
        state.time = time

    def _note(self, symptom: Alarm) -> set[str]:
        """Returns the ids of the incidents that it changes."""
        incident = self._owners.get(symptom.id)
        if incident is None:
            if symptom.end is not None and symptom.end_reason == EndReason.ACCEPTED:
                return set()
            return {self._open([symptom]).id}
        before = incident.waiting.get(symptom.id) or incident.symptoms[symptom.id]
        has_relapsed = symptom.traits.is_failure and before.recovered and not (symptom.recovered or symptom.end)
        is_worse = bool(grade_of(symptom) > grade_of(before) or level_of(symptom) > level_of(before) or has_relapsed)
        if not self._put(incident, {symptom.id: symptom}, is_worse or symptom.silenced != before.silenced):
            return set()
        if is_worse and (incident.closed or grade_of(before) < self._index.situations[incident.id].grade):
            return self._split(incident, [symptom])  # it must show again that it belongs
        incident.is_aftermath &= not is_worse
        return {incident.id}

    def _open(self, symptoms: list[Alarm], parent: str = "") -> Incident:
        id = symptoms[0].id
        if parent or id in self._incidents:
            id = hashlib.blake2b(f"{id} {parent} {self.state.time}".encode(), digest_size=8).hexdigest()
        return self._add(Incident(id, {each.id: each for each in symptoms}))

    def _add(self, incident: Incident) -> Incident:
        self._incidents[incident.id] = incident
        self._owners |= dict.fromkeys(incident.symptoms, incident)
        self._index.enter(incident)
        return incident

    def _drop(self, incident: Incident) -> None:
        del self._incidents[incident.id]
        self._index.remove(incident.id)
        self._storms.discard(incident.id)
        for id in incident.symptoms | incident.waiting:
            if self._owners.get(id) is incident:
                del self._owners[id]

    def _split(self, incident: Incident, symptoms: list[Alarm]) -> set[str]:
        for symptom in symptoms:
            del incident.symptoms[symptom.id]
        if not incident.symptoms:
            self._drop(incident)
        return {self._open([each], incident.id).id for each in symptoms} | {incident.id}

    def _break_up(self, incident: Incident) -> set[str]:
        """What is still there after an incident is over is another matter."""
        self._drop(incident)
        left = [each for each in incident.symptoms.values() if each.end is None]
        is_shut = incident.alarm is not None and incident.alarm.end_reason == EndReason.SHUT_DOWN
        if is_shut and left:
            return {self._open(left + list(filter(is_hint, incident.symptoms.values())), incident.id).id}
        parts = [self._open([each], incident.id) for each in left]
        for part, symptom in zip(parts, left, strict=True):
            part.is_aftermath = grade_of(symptom) == Grade.ANOMALY or symptom.recovered is not None
        return {part.id for part in parts}

    def _review(self, changed: set[str]) -> None:
        changed = {id for id in changed if id in self._incidents}
        for id in sorted(changed):
            self._index.enter(self._incidents[id])
            changed |= self._free_the_unsilenced(self._incidents[id])
        news = set(changed)
        while news:
            matches = self._index.matches(news)
            if not matches and (crowd := self._index.crowd(news, self._context.links_watched)):
                self._incidents[crowd[0]].is_crowd = True
                matches = dict.fromkeys(crowd[1:], crowd[0])
            news = self._merge(matches)
            changed = {id for id in changed | news if id in self._incidents}
        for id in sorted(changed, key=lambda id: (self._index.situations[id].began, id)):
            if id in self._incidents:
                self._judge(self._incidents[id])

    def _free_the_unsilenced(self, incident: Incident) -> set[str]:
        """What is not silenced always notifies."""
        situation = self._index.situations[incident.id]
        if incident.closed or len(situation.symptoms) < 2 or not any(each.silenced for each in situation.symptoms):
            return set()
        leading = diagnose(situation, self._context).symptoms
        if not all(each.silenced for each in leading):
            return set()
        cause = Situation(leading)
        exposed = [each for each in situation.symptoms if each.end is None and not each.silenced]
        if not (hidden := [each for each in exposed if not explains(cause, Situation([each]))]):
            return set()
        ids = self._split(incident, hidden)
        self._index.enter(incident)
        return ids

    def _merge(self, matches: dict[str, str]) -> set[str]:
        """Each set of incidents goes on as the one that has been told most loudly. Returns those."""
        sets: dict[str, list[Incident]] = {}
        for id in sorted(matches):
            cause = id
            while cause in matches:
                cause = matches[cause]
            sets.setdefault(cause, [self._incidents[cause]]).append(self._incidents[id])
        kept = set()
        for parts in sets.values():
            heir = parts[0] if parts[0].closed else min(parts, key=self._seniority)
            symptoms: dict[str, Alarm] = {}
            for part in parts:
                if part is not heir:
                    self._drop(part)
                    self._withdraw(part)
                    symptoms |= part.symptoms | part.waiting
                    heir.is_aftermath &= part.is_aftermath
                    heir.is_crowd |= part.is_crowd
            if self._put(heir, symptoms, is_urgent=heir is not parts[0]):
                self._forget_old_symptoms(heir)
                self._index.enter(heir)
                kept.add(heir.id)
        return kept

    def _seniority(self, incident: Incident) -> tuple[int, bool, bool, int, int, str]:
        situation = self._index.situations[incident.id]
        is_unseen = incident.alarm is None or incident.id in self._unseen
        return (
            -level_of(incident.alarm),
            is_unseen,
            not situation.symptoms,
            -situation.grade,
            situation.began,
            incident.id,
        )

    def _withdraw(self, incident: Incident) -> None:
        if incident.id in self._unseen:
            del self._changes[incident.id]
            self._unseen.remove(incident.id)
        elif incident.alarm:
            self._changes[incident.id] = ended_early(incident.alarm, self.state.time, EndReason.MERGED)

    def _forget_old_symptoms(self, incident: Incident) -> None:
        ended = [each for each in incident.symptoms.values() if each.end is not None]
        if len(ended) > 2 * _MOST_ENDED:
            for symptom in sorted(ended, key=lambda each: (each.start, each.id))[_MOST_ENDED // 2 : -_MOST_ENDED // 2]:
                del incident.symptoms[symptom.id]
                self._owners.pop(symptom.id, None)

    def _judge(self, incident: Incident, is_final: bool = False) -> None:
        situation, time = self._index.situations[incident.id], self.state.time
        if incident.closed:
            return
        if (
            incident.is_aftermath
            and not incident.alarm
            and all(each.recovered or each.end for each in situation.symptoms)
        ):
            if all(each.end is not None for each in situation.symptoms):
                self._drop(incident)
            return
        if not situation.symptoms:
            if time > (expiry := max(sign.until for sign in situation.hints) + max(FLAP_PAUSE, situation.window)):
                self._drop(incident)
            else:
                self._look_again(incident, expiry)
            return
        diagnosis = diagnose(situation, self._context)
        ending = self._ending(incident, diagnosis)
        level = self._level(incident, situation, diagnosis, is_last=ending is not None)
        # Where polls are quick, an anomaly is not even listed until all the devices have had their say.
        wait = _LISTING_STEPS * situation.step
        is_early = wait <= _LEAST_WAIT and time <= situation.began + wait
        if is_early and situation.reach and not (level or ending or incident.alarm or is_final):
            self._look_again(incident, situation.began + wait)
            return
        self._publish(incident, compose(incident, situation, diagnosis, level, ending))
        if ending:
            if diagnosis.is_weighed and not incident.is_aftermath:
                allowance.remember(self.state.allowance, self._weekly, allowance.weight_of(situation, time), ending[0])
            has_echoes = situation.grade >= Grade.LOAD_FAULT and situation.reach and ending[1] != EndReason.SHUT_DOWN
            self._close(incident, 2 * situation.window if has_echoes else 0)

    def _ending(self, incident: Incident, diagnosis: Diagnosis) -> tuple[int, EndReason] | None:
        symptoms, situation = diagnosis.symptoms, self._index.situations[incident.id]
        if all(each.end is not None for each in symptoms):
            last = max(symptoms, key=lambda each: (each.end_reason != EndReason.MERGED, each.end))
            end, reason = last.end or 0, last.end_reason or EndReason.RECOVERED
            hold = diagnosis.hold if reason == EndReason.RECOVERED else 0
        elif shut := _shut_ends(symptoms):
            end, reason, hold = max(each.end or 0 for each in shut), EndReason.SHUT_DOWN, 0
        elif diagnosis.cause and situation.stops and all(each.recovered or each.end for each in symptoms):
            # A series that has been flapping takes long to call itself well.
            end, reason = max(each.recovered or each.end or 0 for each in symptoms), EndReason.RECOVERED
            hold = max(FLAP_PAUSE, situation.window)
        else:
            return None
        if hold and self.state.time <= (release := max([end, *(sign.until for sign in situation.hints)]) + hold):
            self._look_again(incident, release)
            return None
        return end, reason

    @property
    def _weekly(self) -> float:
        return allowance.weekly_warnings(self._policy, self._context.links_watched)

    def _level(self, incident: Incident, situation: Situation, diagnosis: Diagnosis, is_last: bool) -> int:
        time = self.state.time
        if diagnosis.wait_until and not is_last:
            self._look_again(incident, diagnosis.wait_until)
            return 0
        if incident.is_aftermath:
            return 0
        if ruled := ruled_severity(self._policy, diagnosis):
            return LEVELS.index(ruled)
        if diagnosis.pages or diagnosis.is_trivial or not diagnosis.is_weighed:
            return LEVELS.index("critical" if diagnosis.pages else "minor" if diagnosis.is_trivial else "warning")
        return int(incident.is_told or self._is_worth_a_warning(incident, situation, time))

    def _is_worth_a_warning(self, incident: Incident, situation: Situation, time: int) -> bool:
        """It waits for the other devices' polls, and longer where the wiring may yet show a cause."""
        weekly, age = self._weekly, time - situation.began
        is_wired = any(sign.site.neighbours for sign in situation.core)
        wait = situation.window if is_wired else min(situation.window, max(situation.step, _LEAST_WAIT))
        if situation.reach and age <= wait and weekly != float("inf"):
            self._look_again(incident, situation.began + wait)
            return False
        is_over = all(each.recovered or each.end for each in situation.symptoms)
        if weekly == float("inf") or situation.is_silenced:
            return weekly == float("inf")
        if not is_over and allowance.grant(self.state.allowance, weekly, allowance.weight_of(situation, time), time):
            return True
        if age < _WEIGHED_FOR:
            self._look_again(incident, time + max(situation.window, age // 2))
        return False

    def _look_again(self, incident: Incident, due: int) -> None:
        if not incident.due or due < incident.due:
            incident.due = due
            heapq.heappush(self._dues, (due, incident.id))

    def _end(self, incident: Incident, reason: EndReason) -> None:
        situation = self._index.situations[incident.id]
        end = (incident.alarm and incident.alarm.recovered) or self.state.time
        self._publish(incident, compose(incident, situation, diagnose(situation, self._context), 0, (end, reason)))
        self._drop(incident)

    def _close(self, incident: Incident, kept_for: int) -> None:
        incident.closed, incident.due = self.state.time or 1, 0
        if kept_for:
            self._look_again(incident, self.state.time + kept_for)
        else:
            self._review(self._break_up(incident))

    def _publish(self, incident: Incident, alarm: Alarm) -> None:
        if alarm != incident.alarm:
            if incident.alarm is None:
                self._unseen.add(alarm.id)
            incident.alarm = self._changes[alarm.id] = alarm

    def _collect(self) -> list[Alarm]:
        changes, self._changes, self._unseen = self._changes, {}, set()
        return sorted(changes.values(), key=lambda alarm: (alarm.start, alarm.id))


def _shut_ends(symptoms: list[Alarm]) -> list[Alarm]:
    """Those whose failed ports have been shut since, if all that still fails is their far ends."""
    shut = [each for each in symptoms if each.end_reason == EndReason.SHUT_DOWN]
    faced = {sign.site.peer for each in shut for sign in signs_of(each)}
    failing = (sign for each in symptoms if each.end is None for sign in signs_of(each) if sign.is_failure)
    return shut if shut and all(sign.port in faced or sign.site.repeats for sign in failing) else []


def _in_time_order(symptoms: list[Alarm]) -> Iterator[tuple[int, list[Alarm]]]:
    """Those of one interval together, each time with the newest of their times."""
    timed = sorted(((each.symptom.time if each.symptom else 0, each) for each in symptoms), key=lambda pair: pair[0])
    times, first = [time for time, _ in timed], 0
    while first < len(timed):
        stop = bisect.bisect_right(times, times[first] + max(signs_of(timed[first][1])[0].step, SECOND) // 2)
        yield times[stop - 1], [each for _, each in timed[first:stop]]
        first = stop
