"""No rule fits: the alarm is its gravest symptom, with no cause."""

from linkdrift.engine.triage.causes.rule import Context, Diagnosis, matters
from linkdrift.engine.triage.situation import Grade, Situation, signs_of, size_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.kinds import Family
from linkdrift.model.ports import Role
from linkdrift.model.symptom import Sign

_FAR_BELOW = 0.5  # of its quietest hour


def diagnose(situation: Situation, context: Context) -> Diagnosis:
    symptoms = sorted(
        situation.symptoms,
        key=lambda each: (each.traits.family != Family.SILENT, not _is_harmful(each), -size_of(each), each.id),
    )
    lead = symptoms[0]
    culprit = next((sign for sign in signs_of(lead) if sign.link == lead.links[0]), signs_of(lead)[0])
    pages = _is_harmful(lead)
    return Diagnosis(None, culprit, symptoms, pages=pages, is_weighed=not pages and situation.grade != Grade.SILENCE)


def _is_harmful(symptom: Alarm) -> bool:
    signs = [sign for sign in signs_of(symptom) if sign.critical]
    return symptom.severity == "critical" and (not signs or any(map(_has_collapsed, signs)))


def _has_collapsed(sign: Sign) -> bool:
    """A link that falls to a level that it has every day has only ended its work early."""
    if not sign.site.device:
        return True
    return (
        matters(sign.site)
        and sign.site.role != Role.SERVER
        and (not sign.site.trough or sign.rate < _FAR_BELOW * sign.site.trough)
    )
