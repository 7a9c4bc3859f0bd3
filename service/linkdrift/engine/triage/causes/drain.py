"""A port was shut on purpose, and nothing else has stopped."""

from linkdrift.engine.triage.causes.rule import Context, Diagnosis, bits, named, what_is_full
from linkdrift.engine.triage.paths import traffic_of
from linkdrift.engine.triage.situation import Grade, Situation, places_of
from linkdrift.model.causes import Cause


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    shut = sorted((sign for sign in situation.hints if sign.is_shut), key=lambda sign: (-sign.expected, sign.link))
    if not shut or situation.grade == Grade.RESTART:
        return None
    ends = {port for sign in shut for port in (sign.port, sign.site.peer)}
    # A LAG's parent that is shut takes its members with it, and the far parent stops with those that it faces.
    ends |= {sign.site.peer for sign in (*situation.stops, *situation.hints) if sign.site.bundle in ends}
    parents = places_of(sign for sign in situation.stops if sign.port in ends) | places_of(shut)
    if not all(
        sign.port in ends or sign.site.bundle in ends or (sign.site.repeats and sign.port in parents)
        for sign in situation.stops
    ):
        return None
    has_detour = any(sign.change > 0 for sign in situation.moves)
    if not (situation.stops or has_detour) or what_is_full(situation):
        return None
    moved = traffic_of(sign for sign in shut if sign.site.device == shut[0].site.device)
    return Diagnosis(
        Cause.DRAIN,
        shut[0],
        situation.showing(situation.stops) or situation.symptoms,
        f"{named(shut[0])} was shut on purpose",
        f"its {bits(moved)} went another way"
        if has_detour or shut[0].site.members > 1
        else f"it carried {bits(moved)}",
        when="at",
        is_trivial=True,
        lost=0.0 if has_detour or shut[0].site.members > 1 else None,
        moved=moved if has_detour or shut[0].site.members > 1 else None,
        start=min(sign.since for sign in shut),
    )
