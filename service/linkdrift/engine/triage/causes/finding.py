"""The causes that a check of a port, a cable or a device names by itself, in its own words."""

from linkdrift.engine.triage.causes.rule import Context, Diagnosis, matters
from linkdrift.engine.triage.situation import Situation, signs_of, size_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.kinds import AlarmKind, Family
from linkdrift_core.detection.evidence import ONCE_A_WEEK


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if situation.symptoms[0].traits.family != Family.FINDING:
        return None
    kind = situation.symptoms[0].kind
    symptoms = sorted(situation.of_kind(kind), key=_gravest_first)
    deadline = symptoms[0].start + situation.window
    is_early = kind == AlarmKind.DRIFT and _is_passing_on(symptoms[0]) and context.time <= deadline
    return of_finding(symptoms)._replace(wait_until=deadline * is_early)


def of_finding(symptoms: list[Alarm]) -> Diagnosis:
    lead, culprit = symptoms[0], signs_of(symptoms[0])[0]
    cause = lead.traits.cause
    # A holiday season makes many links drift, and those whose weeks always differ soonest.
    is_doubtful = cause == Cause.DRIFT and max(each.score for each in symptoms) <= ONCE_A_WEEK
    return Diagnosis(
        cause,
        culprit,
        symptoms,
        pages=lead.severity == "critical",
        is_weighed=is_doubtful or (not matters(culprit.site) and cause != Cause.CORRUPTION),
        lost=None if lead.lost_bps is None else lead.lost_bps / 8,
    )


def _gravest_first(symptom: Alarm) -> tuple[bool, bool, float, str]:
    return symptom.severity != "critical", _is_passing_on(symptom), -size_of(symptom), symptom.links[0]


def _is_passing_on(symptom: Alarm) -> bool:
    """Whether it is on a cable inside the network, which only passes on what a port at the edge does."""
    return signs_of(symptom)[0].site.is_inner
