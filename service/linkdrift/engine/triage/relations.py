"""Whether one incident follows from another. That takes the same time, and a way from the one to the other."""

from linkdrift.engine.triage.situation import NEVER, Grade, Situation
from linkdrift.model.kinds import AlarmKind
from linkdrift.model.names import labels_of
from linkdrift.model.ports import Role
from linkdrift.model.symptom import Sign
from linkdrift.model.times import HOUR, MINUTE

FLAP_PAUSE = HOUR  # a port that fails again within this has not been well
_SLOW_DETECTORS = 75 * MINUTE  # the slower detectors can take this much longer to notice the same change
_SILENT_AFTER = 3  # polls
_LARGEST_EFFECT = 2.5  # times the traffic of the cause, which is itself an estimate
_LEAST_REMOTE_EFFECT = 0.1  # where no known cable leads to the cause
_ALIKE = 5.0  # the factor between two changes on one device
_SAME_RATE, _SAME_CHANGE = 1.15, 2.0  # and between the two ends of what may be a cable
_MANY_PORTS = 3
_MOST_COMPARED = 64  # signs

_ENDS = (Role.ACCESS, Role.CUSTOMER, Role.SERVER, Role.DESK)  # nothing that is watched lies behind these
_OF_ERRORS = (AlarmKind.ERRORS, AlarmKind.CORRUPTION, AlarmKind.DISCARDS)
_OF_FULLNESS = (AlarmKind.SATURATION, AlarmKind.CONGESTION)
_NO_EFFECTS = (AlarmKind.DRIFT, AlarmKind.CORRUPTION)  # nothing sudden brings these about


def explains(cause: Situation, effect: Situation) -> bool:
    """`cause` is of no lower a grade."""
    if cause.is_silenced != effect.is_silenced and not _is_harmless(cause, effect):
        return False
    if effect.grade == Grade.SILENCE:
        return _leaves_silent(cause, effect)
    if not cause.places.isdisjoint(effect.places) and _on_the_same_ports(cause, effect):
        return True
    if effect.is_of_status:
        return _fail_together(cause, effect)
    if cause.grade == Grade.ANOMALY:
        return _move_together(cause, effect)
    if cause.grade < Grade.LOAD_FAULT:
        return False
    return _moves(cause, effect) if effect.grade == Grade.ANOMALY else _strains(cause, effect)


def are_together(first: Situation, second: Situation) -> bool:
    window = max(first.window, second.window)
    return first.began - window <= second.noticed and second.began <= first.noticed + window


def _is_harmless(cause: Situation, effect: Situation) -> bool:
    """A silence covers the healthy detours of its failure, and nothing else that it does not name."""
    is_detour = cause.is_of_status and effect.grade == Grade.ANOMALY and all(sign.change > 0 for sign in effect.core)
    return is_detour or not (effect.symptoms and cause.symptoms)


def _on_the_same_ports(cause: Situation, effect: Situation) -> bool:
    if effect.is_of_status:
        return cause.is_of_status and _overlap(cause, effect, FLAP_PAUSE)
    if not _overlap(cause, effect, cause.window):
        return False
    if cause.grade == Grade.ANOMALY:
        return abs(cause.began - effect.began) <= _SLOW_DETECTORS
    if cause.kind == effect.kind or (cause.kind in _OF_ERRORS and effect.kind in _OF_ERRORS):
        return True
    if cause.kind in _OF_ERRORS or effect.kind in _NO_EFFECTS:
        return False
    if effect.grade == Grade.ANOMALY and effect.kind not in _OF_ERRORS:
        return effect.began >= cause.began - _SLOW_DETECTORS
    # A loss in a device has all of its ports, and must not hide a later fault of one.
    return are_together(cause, effect) or (
        cause.grade != Grade.LOSS and cause.grade >= Grade.LOAD_FAULT and _lasts(cause, effect)
    )


def _fail_together(cause: Situation, effect: Situation) -> bool:
    if cause.grade < Grade.SHUTDOWN or not are_together(cause, effect):
        return False
    is_next_to = not cause.devices.isdisjoint(effect.devices)
    if effect.grade == Grade.HINT or (effect.grade == cause.grade == Grade.SHUTDOWN):
        return is_next_to
    if effect.grade == Grade.SHUTDOWN:  # work on one port says nothing of another that is down
        return is_next_to and _cuts_a_way(effect) and cause.grade == Grade.FAILURE and not cause.is_down
    own, others = ({sign.site.device for sign in each.core} for each in (cause, effect))
    face_one_device = not (cause.faced - own).isdisjoint(effect.faced - others)
    if own & others or face_one_device or (is_next_to and cause.grade == Grade.RESTART):
        return True
    if _may_be_one_cable(cause, effect):
        return True
    is_starved = effect.grade == Grade.FAILURE and not effect.is_down
    return is_starved and _cuts_a_way(cause) and not cause.reach.isdisjoint(effect.devices)


def _cuts_a_way(cause: Situation) -> bool:
    """Whether other ports' traffic may have come or gone by what has stopped."""
    if cause.grade == Grade.RESTART:
        return True
    sites = [path.site for path in cause.failed if path.is_whole] if cause.stops else [sign.site for sign in cause.core]
    return any(site.peer or site.role not in _ENDS for site in sites)


def _leaves_silent(cause: Situation, effect: Situation) -> bool:
    """A device that is gone cannot be polled, and nor can those behind it."""
    if cause.grade < Grade.FAILURE:
        return False
    latest = cause.noticed + cause.window + _SILENT_AFTER * cause.step
    unheard = cause.devices - {sign.site.device for sign in cause.stops}
    gone = cause.devices if cause.grade == Grade.RESTART else unheard
    return cause.began - cause.window <= effect.began <= latest and not gone.isdisjoint(effect.devices)


def _moves(cause: Situation, effect: Situation) -> bool:
    """Traffic that stops, moves or swells does so all along its way, and again when the cause is over."""
    is_grave = any(sign.critical for sign in effect.core)  # later on, that is news in its own right
    if not effect.places.isdisjoint(cause.all_places) and _lasts(cause, effect) and not is_grave:
        return True
    if cause.grade != Grade.RESTART and effect.size > _LARGEST_EFFECT * cause.size:
        return False
    is_near, is_cabled = not cause.reach.isdisjoint(effect.devices), any(sign.site.peer for sign in effect.core)
    if not any(sign.site.neighbours for sign in cause.core):  # with no wiring, nothing says what is far
        return are_together(cause, effect) and (is_near or _cuts_a_way(cause))
    if not _at_once(cause, effect):
        return is_near and is_cabled and _lasts(cause, effect) and effect.began <= cause.noticed + _SLOW_DETECTORS
    if cause.failed and not any(path.is_whole for path in cause.failed):
        return is_near and is_cabled
    is_end = all(sign.site.role in _ENDS for sign in effect.core)
    return is_near or (not is_end and effect.size >= _LEAST_REMOTE_EFFECT * cause.size)


def _strains(cause: Situation, effect: Situation) -> bool:
    """Whether a check's finding is only what the cause does to another port."""
    is_near, is_cabled = not cause.reach.isdisjoint(effect.devices), any(sign.site.peer for sign in effect.core)
    at_once = _at_once(cause, effect)
    if effect.kind in _NO_EFFECTS:
        return False
    if effect.grade == Grade.LOSS:  # counters disagree for a moment while ports go down and come up
        return at_once and cause.grade == Grade.RESTART and not cause.devices.isdisjoint(effect.devices)
    is_passed_on = is_near and (is_cabled or any(sign.site.peer for sign in cause.core))
    if {cause.kind, effect.kind} <= {AlarmKind.CEILING, *_OF_FULLNESS}:  # a stream that is held is flat all its way
        return is_passed_on and (
            at_once or (AlarmKind.CEILING in (cause.kind, effect.kind) and _overlap(cause, effect, cause.window))
        )
    if effect.kind == cause.kind == AlarmKind.PACKET_SIZE:
        return at_once and (is_passed_on or _are_alike(cause.size, effect.size, _ALIKE))
    is_pushed = (cause.is_of_status and _cuts_a_way(cause)) or cause.kind == AlarmKind.PACKET_SIZE
    is_touched = not effect.places.isdisjoint(cause.all_places)
    if effect.kind in _OF_FULLNESS:  # a detour may fill only in the evening
        return is_pushed and ((is_touched and _lasts(cause, effect)) or (at_once and is_near and is_cabled))
    return is_pushed and at_once and (is_touched or (is_near and is_cabled))


def _move_together(first: Situation, second: Situation) -> bool:
    """One flow changes all the links on its way by as much, and traffic that leaves one port turns up on another."""
    is_near, is_wide = not first.reach.isdisjoint(second.reach), max(len(first.ports), len(second.ports)) >= _MANY_PORTS
    if not are_together(first, second):
        is_slow = second.kind == AlarmKind.SHIFT and 0 < second.began - first.began <= _SLOW_DETECTORS
        return is_slow and is_near and is_wide and first.ended == NEVER
    if is_near:
        return is_wide or _are_alike(first.size, second.size, _ALIKE)
    return is_wide and any(
        _mirrors(one, other) for one in first.moves[:_MOST_COMPARED] for other in second.moves[:_MOST_COMPARED]
    )


def _may_be_one_cable(first: Situation, second: Situation) -> bool:
    """Before the wiring is known: two ports have stopped, and each sent what the other received."""
    ours, theirs = ([sign for sign in each.stops[:_MOST_COMPARED] if not sign.site.peer] for each in (first, second))
    mirrored = [one for one in ours if any(_mirrors(one, other) for other in theirs)]
    return len({one.link for one in mirrored}) > len({one.port for one in mirrored})


def _mirrors(one: Sign, other: Sign) -> bool:
    return (
        one.metric == other.metric
        and _are_alike(one.expected, other.expected, _SAME_RATE)
        and one.change * other.change > 0
        and _are_alike(abs(one.change), abs(other.change), _SAME_CHANGE)
        and labels_of(one.link).direction != labels_of(other.link).direction
    )


def _at_once(cause: Situation, effect: Situation) -> bool:
    """As it began, or as it ended."""
    return are_together(cause, effect) or effect.began - cause.window <= cause.ended <= effect.noticed + cause.window


def _lasts(cause: Situation, effect: Situation) -> bool:
    return cause.began - cause.window <= effect.noticed and effect.began <= cause.ended + cause.window


def _overlap(first: Situation, second: Situation, slack: int) -> bool:
    return first.began <= second.ended + slack and second.began <= first.ended + slack


def _are_alike(first: float, second: float, factor: float) -> bool:
    return 0 < max(first, second) <= factor * min(first, second)
