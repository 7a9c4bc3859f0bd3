"""A whole path failed, and its traffic went another way."""

from linkdrift.engine.triage.causes.failure import of_failure
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, clauses, load_of, named, path_name, what_is_full
from linkdrift.engine.triage.situation import Situation
from linkdrift.model.batch import BYTES
from linkdrift.model.causes import Cause
from linkdrift.model.names import labels_of
from linkdrift.model.ports import Role

_DETOUR_SIZES = (0.25, 2.5)  # of the traffic that has stopped one way


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if not situation.failed or situation.cut_off:
        return None
    path = situation.failed[0]
    if path.site.role in (Role.DESK, Role.UNUSED):
        return None
    ways = {labels_of(sign.link).direction for sign in path.signs}
    stopped = {
        way: sum(
            s.expected
            for s in path.signs
            if labels_of(s.link).direction == way and s.metric == path.sign.metric and not s.site.repeats
        )
        for way in ways
    }
    detours = [
        sign
        for sign in situation.moves
        if sign.port not in path.ends
        and sign.metric == path.sign.metric
        and bool(sign.site.peer) == bool(path.site.peer)
        and any(
            (path.site.peer or way == labels_of(sign.link).direction)
            and _DETOUR_SIZES[0] * rate
            < sign.change * max(sign.site.members * (not sign.site.repeats), 1)
            < _DETOUR_SIZES[1] * rate
            for way, rate in stopped.items()
        )
    ]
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
