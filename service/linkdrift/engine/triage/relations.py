"""Whether one incident follows from another. That takes the same time, and a way from the one to the other."""

from collections import defaultdict

from linkdrift.engine.triage.situation import NEVER, Grade, Situation
from linkdrift.model.kinds import AlarmKind
from linkdrift.model.names import device_of, labels_of
from linkdrift.model.symptom import Sign
from linkdrift.model.times import HOUR, MINUTE
from linkdrift_core.detection.evidence import ONCE_A_WEEK

FLAP_PAUSE = HOUR  # a port that fails again within this has not been well
_SLOW_DETECTORS = 75 * MINUTE  # the slower detectors can take this much longer to notice the same change
_SILENT_AFTER = 3  # polls
_LARGEST_EFFECT = 2.5  # times the traffic of the cause, which is itself an estimate
_LEAST_REMOTE_EFFECT = 0.1  # where no known cable leads to the cause
_ALIKE = 5.0  # the factor between two changes on one device
_SAME_RATE, _SAME_CHANGE = 1.15, 2.0  # and between the two ends of what may be a cable
_SUDDEN = ONCE_A_WEEK + 3  # a score that no slow detector gives
_DIP = 0.15  # of the expected rate
_MANY_PORTS = 3
_MOST_COMPARED = 64  # signs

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
    if cause.kind == AlarmKind.DRIFT:
        return _drift_together(cause, effect)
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
    if cause.kind == effect.kind or cause.grade == effect.grade == Grade.LOAD_FAULT:
        return True
    if cause.kind in _OF_ERRORS and effect.kind in _OF_ERRORS:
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
    if not are_together(cause, effect):
        return False
    if cause.grade < Grade.SHUTDOWN:  # counters that begin anew, as the neighbours' cables dip
        return effect.kind == AlarmKind.RESTART and effect.core[0].site.device in dipped_towards(cause)
    is_next_to = not cause.devices.isdisjoint(effect.devices)
    if effect.grade == Grade.HINT or (effect.grade == cause.grade == Grade.SHUTDOWN):
        return is_next_to
    if effect.grade == Grade.SHUTDOWN:  # work on one port says nothing of another that is down
        return is_next_to and _cuts_a_way(effect) and cause.grade == Grade.FAILURE and not cause.is_down
    own, others = ({sign.site.device for sign in each.core} for each in (cause, effect))
    face_one_device = not (cause.faced - own).isdisjoint(effect.faced - others)
    if own & others or face_one_device or (is_next_to and cause.grade == Grade.RESTART):
        return True
    return _may_be_one_cable(cause, effect) or _may_face_it(cause, effect) or _starves(cause, effect)


def dipped_towards(situation: Situation) -> dict[str, list[Sign]]:
    """By the device at their far end, the cables whose traffic has fallen."""
    dips = defaultdict(list)
    for sign in situation.moves:
        if sign.site.peer and sign.change < -_DIP * sign.expected:
            dips[device_of(sign.site.peer)].append(sign)
    return dips


def _may_face_it(first: Situation, second: Situation) -> bool:
    """A port to another of the fleet's devices has stopped, and it is not known to which."""
    if not all(
        any(sign.site.is_inner for sign in each.core) or each.grade == Grade.RESTART for each in (first, second)
    ):
        return False
    return any(
        each.failed and not each.failed[0].site.peer and each.failed[0].site.is_inner for each in (first, second)
    )


def _starves(cause: Situation, effect: Situation) -> bool:
    if effect.grade != Grade.FAILURE or effect.is_down:
        return False
    if all(sign.site.is_inner for sign in effect.core):  # a cable empties when its traffic goes another way, or ends
        works = all(path.site.has_status or path.is_emptied for path in effect.paths)
        return works and not cause.reach.isdisjoint(effect.devices) and effect.size <= _LARGEST_EFFECT * cause.size
    is_supplier = any(not (path.site.is_inner or path.site.is_end) for path in cause.failed)
    behind = cause.reach if is_supplier or cause.grade == Grade.RESTART else cause.stopped_at
    return _cuts_a_way(cause) and not behind.isdisjoint(effect.devices)


def _cuts_a_way(cause: Situation) -> bool:
    """Whether other ports' traffic may have come or gone by what has stopped."""
    if cause.grade == Grade.RESTART:
        return True
    sites = [path.site for path in cause.failed if path.is_whole] if cause.stops else [sign.site for sign in cause.core]
    return not all(site.is_end for site in sites)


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
    is_late = _lasts(cause, effect) and not any(sign.critical for sign in effect.core)  # a grave one would be news
    if is_late and not effect.places.isdisjoint(cause.all_places):
        return True
    if cause.grade != Grade.RESTART and effect.size > _LARGEST_EFFECT * cause.size:
        return False
    is_near, is_inner = not cause.reach.isdisjoint(effect.devices), any(sign.site.is_inner for sign in effect.core)
    if not any(sign.site.neighbours for sign in cause.core):  # with no wiring, nothing says what is far
        return are_together(cause, effect) and (is_near or _cuts_a_way(cause))
    if not _at_once(cause, effect):
        return is_late and is_near and _is_noticed_late(cause, effect, is_inner)
    if cause.failed and not any(path.is_whole for path in cause.failed):
        return is_near and is_inner
    if all(sign.site.is_end for sign in effect.core):  # one customer's trouble is not another's
        is_twin = bool(cause.stops) and _are_alike(cause.size, effect.size, _SAME_CHANGE) and effect.core[0].change > 0
        return is_near and (is_twin or not all(sign.site.is_end for sign in cause.core))
    return is_near or effect.size >= _LEAST_REMOTE_EFFECT * cause.size


def _is_noticed_late(cause: Situation, effect: Situation, is_inner: bool) -> bool:
    """The slower detectors find a small change late, and a full detour loses more as the day goes on."""
    is_in_time = effect.began <= cause.noticed + 2 * _SLOW_DETECTORS
    if is_inner:
        return is_in_time or cause.kind == AlarmKind.CEILING
    is_mild_fall = all(sign.change < 0 for sign in effect.core) and all(each.score < _SUDDEN for each in effect.leaders)
    if cause.is_of_status and cause.of_kind(*_OF_FULLNESS):
        return is_mild_fall
    return is_mild_fall and is_in_time and (cause.grade == Grade.LOSS or (cause.is_of_status and _cuts_a_way(cause)))


def _strains(cause: Situation, effect: Situation) -> bool:
    """Whether a check's finding is only what the cause does to another port."""
    is_near, at_once = not cause.reach.isdisjoint(effect.devices), _at_once(cause, effect)
    if effect.grade == Grade.LOSS:  # counters disagree for a moment while ports go down and come up
        return at_once and cause.grade == Grade.RESTART and not cause.devices.isdisjoint(effect.devices)
    is_passed_on = not cause.reach.isdisjoint(effect.reach) and any(
        sign.site.is_inner for sign in (*cause.core, *effect.core)
    )
    if {cause.kind, effect.kind} <= {AlarmKind.CEILING, *_OF_FULLNESS}:  # a stream that is held is flat all its way
        is_held = AlarmKind.CEILING in (cause.kind, effect.kind) and _overlap(cause, effect, cause.window)
        return is_passed_on and (at_once or is_held)
    if effect.kind == cause.kind == AlarmKind.PACKET_SIZE:
        return at_once and (is_passed_on or _are_alike(cause.size, effect.size, _ALIKE))
    if not ((cause.is_of_status and _cuts_a_way(cause)) or cause.kind == AlarmKind.PACKET_SIZE):
        return False
    is_touched = not effect.places.isdisjoint(cause.all_places)
    if effect.kind == AlarmKind.IMBALANCE:  # routing moves load between paths to several devices, and not within a LAG
        is_one_trunk = len(effect.faced) == 1 and all(sign.site.peer for sign in effect.core)
        return at_once and not (is_one_trunk or effect.core[0].site.is_lag or effect.core[0].site.is_end)
    is_on_the_way = at_once and is_near and not all(sign.site.is_end for sign in effect.core)
    if effect.kind in (AlarmKind.CEILING, *_OF_FULLNESS):  # a detour may fill only in the evening
        is_behind_it = effect.kind == AlarmKind.CEILING and is_near and bool(cause.of_kind(*_OF_FULLNESS))
        return is_on_the_way or ((is_touched or is_behind_it) and _lasts(cause, effect))
    return effect.kind not in _NO_EFFECTS and (is_on_the_way or (at_once and is_touched))


def _drift_together(first: Situation, second: Situation) -> bool:
    """What a port at the edge gains or loses over days, the cables on its way do too."""
    if second.kind != AlarmKind.DRIFT or first.reach.isdisjoint(second.reach) or not _overlap(first, second, 0):
        return False
    ways = {(each.rate or 0.0) > (each.expected or 0.0) for each in (first.leaders[0], second.leaders[0])}
    return len(ways) == 1 and any(all(sign.site.is_inner for sign in each.core) for each in (first, second))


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
