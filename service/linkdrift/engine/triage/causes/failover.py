"""A whole path failed, and its traffic went another way."""

from linkdrift.engine.triage.causes.failure import of_failure
from linkdrift.engine.triage.causes.rule import (
    Context,
    Diagnosis,
    clauses,
    load_of,
    matters,
    named,
    path_name,
    what_is_full,
)
from linkdrift.engine.triage.paths import Path
from linkdrift.engine.triage.situation import Situation
from linkdrift.model.batch import BYTES
from linkdrift.model.causes import Cause
from linkdrift.model.names import labels_of
from linkdrift.model.symptom import Sign

_DETOUR_SIZES = (0.3, 2.5)  # of the traffic that has stopped one way


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if not situation.failed or situation.cut_off or not matters((path := situation.failed[0]).site):
        return None
    start = min(sign.since for sign in path.signs)
    rises = [sign for sign in situation.moves if sign.change > 0 and abs(sign.since - start) <= situation.window]
    detours = [sign for sign in rises if _took_over(sign, path)]
    # Where both ends have other cables and nothing behind them has stopped, the traffic must have found a way.
    ends = {each.site.device: each.site.neighbours for each in situation.failed if each.site.peer}
    if not (detours or (len(ends) > 1 and min(ends.values()) > 1)):
        return None
    detour = max(
        detours, key=lambda sign: (sign.site.device in situation.devices, sign.change, sign.link), default=None
    )
    way = f"by {detour.site.bundle or named(detour)}" if detour else "another way"
    far = f" to {min(path.far_devices)}" if path.far_devices else ""
    amount = f"its {load_of(path)}" if path.sign.metric == BYTES else "its traffic"
    full = what_is_full(situation)
    return of_failure(
        situation,
        Cause.FAILOVER,
        f"{path_name(path)}{far} failed",
        clauses(f"{amount} went {way}", full),
        lost=None if full else 0.0,
        moved=path.traffic or None,
    )


def _took_over(rise: Sign, path: Path) -> bool:
    """A cable's traffic goes over other cables, and that of a port at the edge by another such port, the same way."""
    if rise.port in path.ends or rise.metric != path.sign.metric or bool(rise.site.peer) != bool(path.site.peer):
        return False
    way = labels_of(rise.link).direction
    stopped = [sign for sign in path.signs if sign.metric == rise.metric and sign.site.repeats == path.site.repeats]
    rates = {
        each: sum(sign.expected for sign in stopped if labels_of(sign.link).direction == each)
        for each in {labels_of(sign.link).direction for sign in stopped}
    }
    gained = rise.change * (1 if rise.site.repeats else max(rise.site.members, 1))
    lost = max(rates.values())
    return (bool(path.site.peer) or rates.get(way, 0.0) >= lost / 2) and _DETOUR_SIZES[
        0
    ] * lost < gained < _DETOUR_SIZES[1] * lost
