"""A port was shut on purpose, and nothing but its far end has stopped."""

from linkdrift.engine.triage.causes.congestion import of_full_port
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, bits, clauses, named, what_is_full
from linkdrift.engine.triage.paths import traffic_of
from linkdrift.engine.triage.situation import Grade, Situation
from linkdrift.model.causes import Cause
from linkdrift.model.symptom import Sign


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    shut = sorted((sign for sign in situation.hints if sign.is_shut), key=lambda sign: (-sign.expected, sign.link))
    if not shut or situation.grade == Grade.RESTART:
        return None
    if not _follow_from(situation.stops, shut, situation.hints):
        return None
    culprit = shut[0]
    if what_is_full(situation):  # the work was planned, but this was not
        full = of_full_port(situation)
        return full._replace(detail=clauses(full.detail, f"{named(culprit)} has been shut"))
    traffic = traffic_of(sign for sign in shut if sign.site.device == culprit.site.device)
    ends = {sign.site.device: sign.site.neighbours for sign in (*shut, *situation.stops)}
    has_way = culprit.site.members > len({sign.port for sign in shut}) or (len(ends) > 1 and min(ends.values()) > 1)
    is_drained = has_way or any(sign.change > 0 for sign in situation.moves)
    return Diagnosis(
        Cause.DRAIN if is_drained else None,
        culprit,
        situation.showing(situation.stops) or situation.symptoms,
        f"{named(culprit)} was shut on purpose",
        f"its {bits(traffic)} went another way" if is_drained else f"it carried {bits(traffic)}",
        when="at",
        is_trivial=True,
        lost=0.0 if is_drained else None,
        moved=traffic if is_drained else None,
        start=min(sign.since for sign in shut),
    )


def _follow_from(stops: list[Sign], shut: list[Sign], hints: list[Sign]) -> bool:
    """A shut port's own series raise nothing, so one that has is not shut: it failed first, or its word is false."""
    ports = {sign.port for sign in shut}
    members = {sign.port for sign in (*stops, *hints) if sign.site.bundle in ports} - ports
    ends = members | {sign.site.peer for sign in (*shut, *stops, *hints) if sign.port in ports | members}
    parents = {sign.site.bundle for sign in (*shut, *stops) if sign.port in ends | ports}
    return all(sign.port in (ends | parents) - ports for sign in stops)
