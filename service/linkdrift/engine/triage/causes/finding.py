"""The causes that a check of a port, a cable or a device names by itself, in its own words."""

from linkdrift.engine.triage.causes.rule import Context, Diagnosis, matters
from linkdrift.engine.triage.situation import Situation, signs_of, size_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.kinds import Family


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if situation.symptoms[0].traits.family != Family.FINDING:
        return None
    kind = situation.symptoms[0].kind
    return of_finding(
        sorted(
            situation.of_kind(kind),
            key=lambda each: (each.severity != "critical", _is_passing_on(each), -size_of(each), each.links[0]),
        )
    )


def of_finding(symptoms: list[Alarm]) -> Diagnosis:
    lead, culprit = symptoms[0], signs_of(symptoms[0])[0]
    cause = lead.traits.cause
    return Diagnosis(
        cause,
        culprit,
        symptoms,
        pages=lead.severity == "critical",
        is_weighed=not matters(culprit.site) and cause != Cause.CORRUPTION,
        lost=None if lead.lost_bps is None else lead.lost_bps / 8,
    )


def _is_passing_on(symptom: Alarm) -> bool:
    """A cable only carries what a port at the edge does."""
    return bool(signs_of(symptom)[0].site.peer)
