"""Whether one incident's symptoms follow from another's cause. That takes the same time, and a way from one to the other."""

from linkdrift.engine.triage.situation import Grade, Situation, change_of
from linkdrift.model.kinds import AlarmKind
from linkdrift.model.names import labels_of
from linkdrift.model.ports import Role
from linkdrift.model.times import HOUR, MINUTE

SLOW_DETECTORS = 75 * MINUTE  # the slower detectors can take this much longer to notice the same change
FLAP_PAUSE = HOUR  # a port that fails again within this has not been well
_SILENT_AFTER = 3  # polls
_LARGEST_EFFECT = 2.5  # times the traffic of the cause, which is itself an estimate
_LEAST_REMOTE_EFFECT = 0.1  # for a cable on which nothing else points to the cause
_ALIKE, _MUCH_ALIKE = 5.0, 1.5  # factors between two changes
_ENDS = (Role.ACCESS, Role.CUSTOMER, Role.SERVER, Role.DESK)  # nothing that is watched lies behind these
_OF_FAULTS = (AlarmKind.ERRORS, AlarmKind.CORRUPTION, AlarmKind.DISCARDS)


def explains(cause: Situation, effect: Situation) -> bool:
    """`cause` is of no lower a grade."""
    if cause.is_silenced and not (effect.is_silenced or _is_harmless(cause, effect)):
        return False
    if effect.grade == Grade.SILENCE:
        return _leaves_silent(cause, effect)
    if cause.places & effect.places and _on_the_same_ports(cause, effect):
        return True
    if effect.grade in (Grade.HINT, Grade.SHUTDOWN, Grade.FAILURE, Grade.RESTART):
        return _fail_together(cause, effect)
    if cause.grade == Grade.ANOMALY:
        return _move_together(cause, effect)
    return _spreads_to(cause, effect)


def are_together(first: Situation, second: Situation) -> bool:
    window = max(first.window, second.window)
    return first.began - window <= second.noticed and second.began <= first.noticed + window


def _is_harmless(cause: Situation, effect: Situation) -> bool:
    """A silence covers the healthy detours of its failure, and nothing else that it does not name."""
    is_detour = cause.grade >= Grade.SHUTDOWN and effect.grade == Grade.ANOMALY
    return not effect.symptoms or (is_detour and all(sign.change > 0 for sign in effect.core))


def _on_the_same_ports(cause: Situation, effect: Situation) -> bool:
    kind, other = cause.leaders[0].kind, effect.leaders[0].kind
    is_status = effect.grade == Grade.HINT or effect.grade >= Grade.SHUTDOWN
    if is_status:
        return cause.grade not in range(Grade.ANOMALY, Grade.SHUTDOWN) and _overlap(cause, effect, FLAP_PAUSE)
    if not _overlap(cause, effect, cause.window):
        return False
    if kind == other or (kind == AlarmKind.DRIFT and effect.grade == Grade.ANOMALY):
        return cause.grade > Grade.ANOMALY or abs(cause.began - effect.began) <= SLOW_DETECTORS
    if kind in _OF_FAULTS or other in _OF_FAULTS:
        is_of_errors = kind in _OF_FAULTS and other in _OF_FAULTS
        return is_of_errors or (cause.grade >= Grade.LOAD_FAULT and are_together(cause, effect))
    if effect.grade == Grade.ANOMALY:
        return effect.began >= cause.began - SLOW_DETECTORS
    # A loss in a device has all of its ports, and must not hide a fault of one.
    is_new = effect.noticed >= cause.began - cause.window and other != AlarmKind.DRIFT
    return is_new and (cause.grade >= Grade.SHUTDOWN or are_together(cause, effect) or cause.grade == effect.grade)


def _overlap(first: Situation, second: Situation, slack: int) -> bool:
    return first.began <= second.ended + slack and second.began <= first.ended + slack


def _fail_together(cause: Situation, effect: Situation) -> bool:
    if cause.grade < Grade.SHUTDOWN or not are_together(cause, effect):
        return False
    if cause.grade == Grade.SHUTDOWN and not _cuts_a_way(cause):
        return False
    own, others = ({sign.site.device for sign in each.core} for each in (cause, effect))
    is_starved = effect.grade == Grade.FAILURE and not any(path.is_down for path in effect.paths)
    if effect.grade == Grade.SHUTDOWN:  # work on one port says nothing of another's failure
        return bool(_cuts_a_way(effect) and cause.devices & effect.devices and not _is_down(cause)) or bool(
            cause.grade == Grade.SHUTDOWN and cause.devices & effect.devices
        )
    if own & others or (cause.devices - own) & (effect.devices - others):  # of one device, or facing one
        return cause.grade != Grade.SHUTDOWN or is_starved or effect.grade == Grade.HINT
    if Grade.RESTART in (cause.grade, effect.grade) or effect.grade == Grade.HINT:
        if cause.devices & effect.devices:
            return True
    return is_starved and _cuts_a_way(cause) and bool(cause.reach & effect.devices)


def _is_down(situation: Situation) -> bool:
    return any(path.is_down for path in situation.paths)


def _cuts_a_way(cause: Situation) -> bool:
    """Whether other ports' traffic may have come or gone by what has stopped."""
    if cause.grade == Grade.RESTART:
        return True
    sites = [path.site for path in cause.failed if path.is_whole] if cause.stops else [sign.site for sign in cause.core]
    return any(site.peer or site.role not in _ENDS for site in sites)


def _leaves_silent(cause: Situation, effect: Situation) -> bool:
    """A device that is gone cannot be polled, and nor can those behind it."""
    if cause.grade < Grade.FAILURE or not _cuts_a_way(cause):
        return False
    latest = cause.noticed + cause.window + _SILENT_AFTER * cause.step
    faced = cause.devices - {sign.site.device for sign in cause.stops}
    is_gone = cause.grade == Grade.RESTART and cause.devices & effect.devices
    return cause.began - cause.window <= effect.began <= latest and bool(is_gone or faced & effect.devices)


def _spreads_to(cause: Situation, effect: Situation) -> bool:
    """Traffic that stops, moves or swells does so all along its way, and again when the cause is over."""
    kind = effect.leaders[0].kind
    if cause.grade < Grade.LOAD_FAULT or kind in (AlarmKind.DRIFT, AlarmKind.CORRUPTION, AlarmKind.SPEED_CHANGE):
        return False
    if (
        cause.grade == Grade.FAILURE
        and not any(
            path.is_whole or len(path.far_devices) == 1 < path.site.neighbours and path.name not in cause.places
            for path in cause.paths
        )
        and effect.grade != Grade.ANOMALY
    ):
        return False
    at_once = are_together(cause, effect) or abs(effect.began - cause.ended) <= cause.window
    is_near, is_cabled = bool(cause.reach & effect.devices), any(sign.site.peer for sign in effect.core)
    if effect.grade == Grade.LOSS:  # counters disagree for a moment while ports go down and come up
        return at_once and cause.grade == Grade.RESTART and bool(cause.devices & effect.devices)
    if effect.grade != Grade.ANOMALY:
        is_same = kind == cause.leaders[0].kind == AlarmKind.PACKET_SIZE or (
            kind == cause.leaders[0].kind and is_cabled and is_near
        )
        is_pushed = cause.grade >= Grade.SHUTDOWN or cause.leaders[0].kind == AlarmKind.PACKET_SIZE
        is_touched = effect.places & cause.all_places or (is_near and is_cabled)
        return (at_once and is_same and (is_near or _are_alike(cause.size, effect.size, _ALIKE))) or (
            is_pushed
            and bool(is_touched)
            and _lasts(cause, effect)
            and (at_once or kind in (AlarmKind.SATURATION, AlarmKind.CONGESTION))
        )
    if effect.places & cause.all_places and _lasts(cause, effect):
        return True
    if cause.grade != Grade.RESTART and effect.size > _LARGEST_EFFECT * cause.size:
        return False
    if at_once:
        is_large = effect.size >= _LEAST_REMOTE_EFFECT * cause.size
        is_end = all(sign.site.role in _ENDS for sign in effect.core)
        return is_near or (is_large and not is_end and (is_cabled or _cuts_a_way(cause)))
    return is_near and is_cabled and _lasts(cause, effect) and effect.began <= cause.noticed + SLOW_DETECTORS


def _lasts(cause: Situation, effect: Situation) -> bool:
    return cause.began - cause.window <= effect.noticed and effect.began <= cause.ended + cause.window


def _move_together(first: Situation, second: Situation) -> bool:
    """One flow changes all the links on its way by as much, and traffic that leaves one port turns up on another."""
    if not are_together(first, second) or not _are_alike(first.size, second.size, _ALIKE):
        return False
    if first.reach & second.reach:
        return True
    return min(len(first.places), len(second.places)) > 1 and any(
        labels_of(one.link).direction != labels_of(other.link).direction
        and change_of(one) * change_of(other) > 0
        and _are_alike(abs(change_of(one)), abs(change_of(other)), _MUCH_ALIKE)
        for one in first.moves[:16]
        for other in second.moves[:16]
    )


def _are_alike(first: float, second: float, factor: float) -> bool:
    return 0 < max(first, second) <= factor * min(first, second)
