"""When an incident's alarm ends, and why."""

from typing import NamedTuple

from linkdrift.engine.triage.causes.rule import Diagnosis
from linkdrift.engine.triage.relations.measures import FLAP_PAUSE
from linkdrift.engine.triage.situation import Situation, signs_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.kinds import EndReason
from linkdrift.model.times import MINUTE

_RECONVERGENCE = 10 * MINUTE  # for the ports behind a failure to get their traffic back


class Ending(NamedTuple):
    time: int
    reason: EndReason
    held_until: int = 0  # it stays open until the data has passed this, in case the trouble comes back


def ending_of(situation: Situation, diagnosis: Diagnosis) -> Ending | None:
    symptoms = diagnosis.symptoms
    if all(each.end is not None for each in symptoms):
        last = max(symptoms, key=lambda each: (each.end_reason != EndReason.MERGED, each.end))
        end, reason = last.end or 0, last.end_reason or EndReason.RECOVERED
        hold = diagnosis.hold if reason == EndReason.RECOVERED else 0
    elif diagnosis.cause != Cause.DRAIN and (shut := _shut_since(symptoms)):
        return Ending(max(each.end or 0 for each in shut), EndReason.SHUT_DOWN)
    elif situation.reach and situation.stops and all(map(is_well, symptoms)):
        # A series that has been flapping takes long to call itself well.
        end, reason = max(map(_well_since, symptoms)), EndReason.RECOVERED
        hold = max(FLAP_PAUSE, situation.window)
    else:
        return None
    end = (diagnosis.back or end) if reason == EndReason.RECOVERED else end
    if reason == EndReason.RECOVERED and any(map(is_failing, situation.symptoms)):
        hold = max(hold, situation.window, _RECONVERGENCE)
    return Ending(end, reason, max([end, *(sign.until for sign in situation.hints)]) + hold if hold else 0)


def is_failing(symptom: Alarm) -> bool:
    return symptom.traits.is_failure and not is_well(symptom)


def is_well(symptom: Alarm) -> bool:
    return bool(_well_since(symptom))


def _well_since(symptom: Alarm) -> int:
    """A failure is over once its stopped links are back, whatever the others that it lists still show."""
    stops = [sign.until for sign in signs_of(symptom) if sign.is_failure]
    return symptom.recovered or symptom.end or (max(stops) if stops and all(stops) else 0)


def _shut_since(symptoms: list[Alarm]) -> list[Alarm]:
    """The symptoms whose ports have since been shut, provided that only their far ends are still failing."""
    shut = [each for each in symptoms if each.end_reason == EndReason.SHUT_DOWN]
    faced = {sign.site.peer for each in shut for sign in signs_of(each)}
    failing = (sign for each in symptoms if each.end is None for sign in signs_of(each) if sign.is_failure)
    return shut if shut and all(sign.port in faced or sign.site.repeats for sign in failing) else []
