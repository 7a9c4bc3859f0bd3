"""Many more packets, and much smaller ones. It shows all along its way, and its victim is where it leaves."""

from linkdrift.engine.triage.causes.finding import of_finding
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, bits, clauses, matters, what_is_full
from linkdrift.engine.triage.situation import Grade, Situation, signs_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES
from linkdrift.model.kinds import AlarmKind
from linkdrift.model.names import labels_of
from linkdrift.model.symptom import Symptom
from linkdrift.model.wording import format_share

_THREAT = 0.8  # of the capacity
_WIRE_OVERHEAD = 20  # bytes of preamble and gap, which no counter has


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    floods = sorted(situation.of_kind(AlarmKind.PACKET_SIZE), key=_victim_first)
    if not floods or situation.grade != Grade.LOAD_FAULT:
        return None
    diagnosis, words = of_finding(floods), floods[0].symptom or Symptom()
    sign, full = diagnosis.culprit, what_is_full(situation)
    on_the_wire = sign.rate + _WIRE_OVERHEAD * (floods[0].rate or 0.0) if sign.metric == BYTES else 0.0
    share = on_the_wire / sign.site.capacity if sign.site.capacity else 0.0
    load = f"it takes {bits(on_the_wire)}, {format_share(share)} of its capacity" if share else ""
    return diagnosis._replace(
        symptoms=floods[:1],
        phrase=words.phrase,
        detail=clauses(words.detail, load, full),
        pages=matters(sign.site) and (share >= _THREAT or bool(full)),
    )


def _victim_first(flood: Alarm) -> tuple[bool, bool, float, str]:
    return (
        signs_of(flood)[0].site.is_inner,
        labels_of(flood.links[0]).direction != "out",
        -(flood.rate or 0.0),
        flood.links[0],
    )
