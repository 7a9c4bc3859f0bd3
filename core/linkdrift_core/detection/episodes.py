"""When one series' trouble begins, gets worse and ends."""

import math

from linkdrift_core.arrays import Struct
from linkdrift_core.detection.band import expect
from linkdrift_core.detection.channel import before_change, since_change
from linkdrift_core.detection.normal import accept, notice_return
from linkdrift_core.detection.reading import BURST, DOWN, DRIFT, LONG, STOP, TEXTURE, UP
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal import online
from linkdrift_core.seasonal.online import HOUR

NOTHING, RAISED, CHANGED, ENDED = range(4)
KINDS = ("spike", "drop", "shift", "change", "outage", "down", "errors", "saturation")
SPIKE, DROP, SHIFT, CHANGE, OUTAGE, PORT_DOWN, ERRORS, SATURATION = range(len(KINDS))
REASONS = ("recovered", "new_normal", "shut_down")
RECOVERED, NEW_NORMAL, SHUT_DOWN = range(len(REASONS))

_WORSE = 1.0  # in score: a smaller rise is not worth telling
_GOING_ON = 0.2  # how far under the threshold the score of an episode rests
_FRESH = 60 * 60_000  # milliseconds for which an outage keeps its full score
_SEVERE = 0.25  # of the expected rate left
_RETURNED = 1 / 3  # and once that has paged, this much must be back before it can pass as normal
_RELAPSE = 6  # an outage that returns within this many calm spells must stay away as long: the link is flapping
_LONGEST_SPIKE = HOUR / 3
_STILL_THERE, _STILL_UNUSUAL = 0.4, 1.3  # an episode lasts while this much of its size is left, and of usual deviations

# A doubtful change is soon taken as the new normal; a clear one is held for hours, and a drop for twice as long.
_LEAST_PATIENCE, _MOST_PATIENCE = 1.25 * HOUR, 6 * HOUR
_CLEAR, _PATIENCE_PER_POINT = 2.0, 3 * HOUR  # above the threshold


@lean_kernel
def follow(link: Struct, plan: Struct) -> int:
    """Take the final score of `link.now` into its episode, and return what became of that."""
    now, episode = link.now, link.episode
    if not episode.active:
        notice_return(link)
        return _raise(link, plan)
    if now.shut:
        return _end(link, SHUT_DOWN)
    episode.points += 1
    before = episode.kind, episode.critical
    worse = now.score > episode.score + _WORSE and (now.side == episode.side or now.side == DOWN)
    if worse:
        episode.score = now.score
    _classify(link, plan)
    episode.calm = 0 if _goes_on(link, plan) else episode.calm + 1
    fresh = now.evidence == STOP and now.time - episode.start < _FRESH
    if not (worse or fresh or math.isnan(now.score)):  # the same trouble is not news at every point
        now.score = min(now.score, plan.threshold - _GOING_ON) if episode.calm else plan.threshold - _GOING_ON
    if episode.calm >= plan.calm * max(plan.stride if _is_slow(episode.evidence) else 1, episode.wariness):
        link.chart.average = 0.0  # it lags, and would report the same again
        return _end(link, RECOVERED)
    if not episode.calm and (now.time - episode.start) / 1000 >= _patience(episode, plan):
        accept(link)
        return _end(link, NEW_NORMAL)
    return CHANGED if worse or before != (episode.kind, episode.critical) else NOTHING


@lean_kernel
def _raise(link: Struct, plan: Struct) -> int:
    now, episode = link.now, link.episode
    port_down = _has_gone_down(link, plan)
    armed, episode.armed = episode.armed, False
    if not now.learning or not (port_down or now.score > plan.threshold):
        return NOTHING
    side, evidence = (DOWN, STOP) if port_down else (now.side, now.evidence)
    anchor, expected = link.baseline.ar, now.expected
    if evidence <= DRIFT:  # the baseline has been following the change, so go back to before it
        anchor = before_change(link.own, plan, evidence)
        expected = online.unlogged(link.baseline, now.value - now.deviation + anchor)
    if not port_down and abs(now.rate - expected) < max(plan.min_change * expected, plan.min_change_rate):
        return NOTHING
    # The word that a port was shut on purpose can come a moment after its counters have stopped.
    if side == DOWN and now.has_status and not armed:
        episode.armed = True
        return NOTHING

    episode.active, episode.critical, episode.start = True, False, now.time
    episode.side, episode.evidence, episode.anchor = side, evidence, anchor
    episode.points, episode.calm, episode.grave = 1, 0, 0
    relapse = evidence == STOP and now.time - episode.end < _RELAPSE * plan.calm * plan.step * 1000
    episode.wariness = _RELAPSE if relapse else 1
    episode.score = now.score if now.score > plan.threshold else plan.threshold
    episode.level = since_change(link.own, plan, evidence) if evidence <= LONG else now.deviation
    episode.size = abs(episode.level - anchor)
    if evidence <= DRIFT:
        link.baseline.ar = anchor
        expect(link)
    if evidence == BURST and plan.faults:
        episode.kind = ERRORS
    else:
        episode.kind = (
            CHANGE if evidence == TEXTURE else DROP if side == DOWN else SHIFT if _is_slow(evidence) else SPIKE
        )
    _classify(link, plan)
    return RAISED


@lean_kernel
def _end(link: Struct, reason: int) -> int:
    link.episode.active, link.episode.reason, link.episode.end = False, reason, link.now.time
    return ENDED


@lean_kernel
def _classify(link: Struct, plan: Struct) -> None:
    """Kinds only get graver, and so does the severity."""
    now, episode = link.now, link.episode
    if now.modelled:
        episode.level += max(plan.recent_gains[0], 1 / episode.points) * (now.deviation - episode.level)
    stopped, lost = now.evidence == STOP or _has_gone_down(link, plan), _has_lost_most(link, plan)
    episode.grave = episode.grave + 1 if stopped or lost else 0
    if episode.grave and (episode.side == UP or episode.evidence == TEXTURE):  # one trouble has given way to a worse
        episode.kind, episode.side, episode.evidence, episode.anchor = DROP, DOWN, now.evidence, 0.0
        episode.size, episode.level = -math.log(_SEVERE), now.deviation
    if (
        episode.evidence == TEXTURE and now.evidence <= DRIFT and now.score > plan.threshold
    ):  # it was the level after all
        episode.kind, episode.side, episode.evidence = DROP if now.side == DOWN else SPIKE, now.side, now.evidence
    if stopped:
        episode.kind = PORT_DOWN if now.down or episode.kind == PORT_DOWN else OUTAGE
        episode.evidence, episode.size = STOP, -math.log(_SEVERE)
        episode.critical |= link.idleness.busy > 0
    elif episode.grave >= plan.short and episode.score > plan.threshold + _WORSE:
        episode.critical = True
    elif episode.kind == SPIKE and episode.points > max(plan.short, _LONGEST_SPIKE / plan.step):
        episode.kind = SHIFT if _goes_on(link, plan) else SPIKE


@lean_kernel
def _has_gone_down(link: Struct, plan: Struct) -> bool:
    return link.now.down and plan.sides[DOWN] and not (link.idleness.habitual and link.idleness.busy)


@lean_kernel
def _has_lost_most(link: Struct, plan: Struct) -> bool:
    now = link.now
    normal = min(now.expected, now.usual)
    if now.time < link.former_until:
        normal *= math.exp(min(link.former - link.baseline.trend, 0.0))
    watched = link.episode.side == DOWN or (now.side == DOWN and now.score > plan.threshold)
    return now.modelled and watched and now.rate < _SEVERE * normal


@lean_kernel
def _goes_on(link: Struct, plan: Struct) -> bool:
    now, episode = link.now, link.episode
    if episode.grave:
        return True
    if episode.evidence in (BURST, TEXTURE):
        return now.score > plan.threshold - _WORSE
    if not now.modelled:
        return False
    if now.side == episode.side and now.score > plan.threshold:
        return True
    sign = 1 - 2 * episode.side
    origin = max(sign * episode.anchor, 0.0) if online.is_known(link.baseline) else sign * episode.anchor
    return sign * now.deviation - origin > max(
        _STILL_THERE * episode.size, _STILL_UNUSUAL * link.baseline.usual_deviation
    )


@lean_kernel
def _patience(episode: Struct, plan: Struct) -> float:
    """For how many seconds a change may last before it is the new normal."""
    lost = episode.grave or (episode.side == DOWN and episode.level < math.log(_RETURNED))
    if lost and (episode.critical or episode.evidence == STOP):
        return plan.accept_after
    times = 2 if episode.side == DOWN else 1
    earned = _PATIENCE_PER_POINT * max(episode.score - plan.threshold - _CLEAR, 0.0)
    return max(min(_LEAST_PATIENCE + times * earned, times * _MOST_PATIENCE), (plan.calm + 1) * plan.step)


@lean_kernel
def _is_slow(evidence: int) -> bool:
    return evidence in (LONG, DRIFT)
