"""When one series' trouble begins, gets worse and ends."""

import math

from linkdrift_core._arrays import Record
from linkdrift_core._jit import lean_kernel
from linkdrift_core.detection.channel import before_change, restart_at, since_change
from linkdrift_core.detection.model import BURST, DRIFT, JUMP, LONG, STOP, SUDDEN, TEXTURE_CHANGE
from linkdrift_core.detection.reading import DOWN, UP
from linkdrift_core.seasonal import online
from linkdrift_core.seasonal.online import DAY, HOUR

NOTHING, RAISED, CHANGED, ENDED = range(4)
KINDS = ("spike", "drop", "shift", "change", "outage", "down", "errors", "saturation")
SPIKE, DROP, SHIFT, CHANGE, OUTAGE, PORT_DOWN, ERRORS, SATURATION = range(len(KINDS))
REASONS = ("recovered", "new_normal", "shut_down", "out_of_use")
RECOVERED, NEW_NORMAL, SHUT_DOWN, OUT_OF_USE = range(len(REASONS))

_SEVERE = 0.25  # of the expected rate left
_FORMER_KEPT = int(7 * DAY * 1000)
_FULL_POINTS = 3
_FULL_RELEASE = 0.9  # of the threshold
_WRONG_CAPACITY = 1.5  # a link that carries this much of its capacity has been given the wrong one


@lean_kernel
def follow(link: Record, plan: Record) -> int:
    """Take the final score of `link.now` into its episode, and return what became of that."""
    now, episode = link.now, link.episode
    if not episode.active:
        _notice_return(link)
        return _raise(link, plan)
    if now.shut:
        return _end(link, SHUT_DOWN)
    episode.points += 1
    before = episode.kind, episode.critical, episode.score
    if now.score > episode.score + 1:  # smaller rises are not worth telling
        episode.score = now.score
    _classify(link, plan)
    episode.calm = 0 if _goes_on(link, plan) else episode.calm + 1
    if episode.calm >= plan.calm:
        return _end(link, RECOVERED)
    age = (now.time - episode.start) / 1000
    if episode.grave:
        if age >= plan.hold_for:
            accept(link)
            return _end(link, OUT_OF_USE if episode.kind >= OUTAGE else NEW_NORMAL)
    elif not episode.calm and age >= _patience(episode, plan):
        accept(link)
        return _end(link, NEW_NORMAL)
    return CHANGED if before != (episode.kind, episode.critical, episode.score) else NOTHING


@lean_kernel
def follow_saturation(link: Record, plan: Record) -> int:
    now, full = link.now, link.full
    load = now.rate / now.capacity if now.capacity > 0 and now.rate < _WRONG_CAPACITY * now.capacity else 0.0
    if full.accepted:
        return NOTHING
    if not full.active:
        full.points = full.points + 1 if load >= plan.saturation and now.learning and plan.rises else 0
        if full.points < _FULL_POINTS:
            return NOTHING
        full.active, full.kind, full.calm, full.score = True, SATURATION, 0, plan.threshold
        return RAISED
    full.calm = full.calm + 1 if load < _FULL_RELEASE * plan.saturation else 0
    if full.calm < plan.calm:
        return NOTHING
    full.active, full.points = False, 0
    return ENDED


@lean_kernel
def accept(link: Record) -> None:
    """Take the present level as normal."""
    now, episode, idleness = link.now, link.episode, link.idleness
    episode.active = False
    if episode.evidence == BURST:
        idleness.peak = max(idleness.peak, now.rate)
    elif not now.modelled:
        idleness.habitual = True
    elif episode.evidence != TEXTURE_CHANGE:
        _move(link, episode.level if online.is_known(link.baseline) else episode.level - episode.anchor)


@lean_kernel
def _end(link: Record, reason: int) -> int:
    link.episode.active, link.episode.reason = False, reason
    return ENDED


@lean_kernel
def _move(link: Record, change: float) -> None:
    link.former, link.former_until = link.baseline.trend, link.now.time + _FORMER_KEPT
    ar = 0.0 if online.is_known(link.baseline) else link.baseline.ar
    online.move_trend(link.baseline, change)
    link.baseline.ar = ar
    link.carry += change
    link.chart.average = 0.0
    restart_at(link.own, ar)
    restart_at(link.kriged, ar)


@lean_kernel
def _notice_return(link: Record) -> None:
    """A link that goes back to its former level takes that up again, without a word."""
    if link.now.time < link.former_until and link.now.modelled:
        former = link.former - link.baseline.trend
        if abs(former) > 2 * link.baseline.usual_deviation and abs(link.own.recent[1] - former) < 0.3 * abs(former):
            _move(link, former)
            link.former_until = 0


@lean_kernel
def _raise(link: Record, plan: Record) -> int:
    now, episode = link.now, link.episode
    port_down = now.down and plan.drops and not link.idleness.habitual
    armed, episode.armed = episode.armed, False
    if not now.learning or not (port_down or now.score > plan.threshold):
        return NOTHING
    side, evidence = (DOWN, STOP) if port_down else (now.side, now.evidence)
    anchor = link.baseline.ar
    if evidence <= LONG:
        anchor = before_change(link.own, plan, evidence)
    elif evidence == DRIFT:
        anchor = 0.0
    if evidence <= DRIFT:
        now.expected = online.unlogged(link.baseline, now.value - now.deviation + anchor)
    if not port_down and abs(now.rate - now.expected) < max(plan.min_change * now.expected, plan.min_change_rate):
        return NOTHING
    # The word that a port was shut on purpose can come a moment after its counters have stopped.
    if side == DOWN and now.has_status and not armed:
        episode.armed = True
        return NOTHING
    if evidence != BURST:
        link.baseline.ar = anchor
    episode.active, episode.critical, episode.start = True, False, now.time
    episode.side, episode.evidence, episode.anchor = side, evidence, anchor
    episode.points, episode.calm, episode.grave = 1, 0, 0
    episode.score = max(now.score, plan.threshold) if now.score == now.score else plan.threshold
    episode.level = since_change(link.own, plan, evidence) if evidence <= LONG else now.deviation
    episode.size = abs(episode.level - anchor)
    if evidence == BURST:
        episode.kind = ERRORS if plan.faults else SPIKE
    elif evidence == TEXTURE_CHANGE:
        episode.kind = CHANGE
    else:
        episode.kind = DROP if side == DOWN else SPIKE if evidence == JUMP or evidence == SUDDEN else SHIFT
    _classify(link, plan)
    return RAISED


@lean_kernel
def _classify(link: Record, plan: Record) -> None:
    """Kinds only get graver, and so does the severity."""
    now, episode = link.now, link.episode
    if now.modelled:
        episode.level += max(plan.recent_gains[0], 1 / episode.points) * (now.deviation - episode.level)
    stopped = plan.drops and (now.evidence == STOP or (now.down and not link.idleness.habitual))
    lost = now.modelled and episode.side == DOWN and now.rate < _SEVERE * now.expected
    episode.grave = episode.grave + 1 if stopped or lost else 0
    if stopped:
        episode.kind = max(episode.kind, PORT_DOWN if now.down else OUTAGE)
        if episode.side == UP or episode.evidence == TEXTURE_CHANGE:
            episode.anchor = 0.0
        episode.critical, episode.side, episode.evidence = True, DOWN, STOP
        episode.size = -math.log(_SEVERE)
    elif episode.grave >= plan.short and episode.score > plan.threshold + plan.k[22]:
        episode.critical = True
    elif episode.kind == SPIKE and episode.points > plan.short + 1 and not episode.calm and episode.evidence != BURST:
        episode.kind = SHIFT if _goes_on(link, plan) else SPIKE


@lean_kernel
def _goes_on(link: Record, plan: Record) -> bool:
    now, episode = link.now, link.episode
    if episode.grave:
        return True
    if episode.evidence == BURST or episode.evidence == TEXTURE_CHANGE:
        return now.score > plan.threshold - 1
    if not now.modelled:
        return False
    sign = 1 if episode.side == UP else -1
    origin = max(sign * episode.anchor, 0.0) if online.is_known(link.baseline) else sign * episode.anchor
    return sign * now.deviation - origin > max(plan.k[21] * episode.size, plan.k[23] * link.baseline.usual_deviation)


@lean_kernel
def _patience(episode: Record, plan: Record) -> float:
    """How long a change may last before it is the new normal. The surer we are that it is trouble, the longer."""
    hours = 1.25 + plan.k[6] * max(episode.score - plan.threshold - plan.k[25], 0.0) * (
        2 if episode.side == DOWN else 1
    )
    return max(min(hours, plan.k[20] * (2 if episode.side == DOWN else 1)) * HOUR, (plan.calm + 1) * plan.step)
