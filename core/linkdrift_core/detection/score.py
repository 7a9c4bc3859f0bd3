"""Weighs all the evidence about one point into one score.

Each detector gives an excess over its own tail. That becomes a *worth*, the natural logarithm of its rarity, scaled by
how much the change matters. The best worth, less what is routine, is the score.
"""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import surprise
from linkdrift_core.detection.idleness import SETTLED_PEAK, burst_size, is_mostly_idle
from linkdrift_core.detection.plan import CHANGEFINDER, EWMA, FLOW, KRIGING, ONCE_A_WEEK, PARTICLE, RECORD, SEASONAL
from linkdrift_core.detection.reading import BURST, DOWN, DRIFT, JUMP, SHORT, STOP, SUDDEN, TEXTURE, UP
from linkdrift_core.detection.routine import note_surprise, routine_surprise
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal.online import is_known

FIRST_SCORE = 4  # points
_FIRST_STOP = 3  # busy points before a zero is an outage
_STOP_SCORE = 10.0
_WEEKLY_WORTH = 5.65  # what real links pass about once a week; this one figure sets the rate of alarms
_WORTH_PER_POINT = math.log(10)

# A slower view has fewer independent looks in a week, so the same excess is rarer there. By time scale:
_FEWER_LOOKS = (0.0, 0.6, 1.2, 2.2)
_FINE_STEP = (1.0, 1.0, 0.5, 0.0)  # and how much of a fine step's further looks each one has
# One high point is most often a harmless burst, and one low point a fault of the poller. By side:
_LONE_POINT = (0.8, 0.3)
_MATTERS = 0.1  # a change of this much, in logarithms, counts half; smaller ones fade, however sure we are of them
_AGREEMENT = 0.25  # of the second best view is added to the best

# A neighbour's fault can leak into a link's kriging residual, so the link must also show something itself.
_OWN_SLACK, _OWN_REACH = 8.0, 2.0
_OWN_LEVEL_SLACK, _OWN_LEVEL_REACH = 0.05, 3.0
_DRIFT_REACH = 2.0  # the chart lags, so a slow change may be this much larger than it shows
_EXPLAINED_WEIGHT = 0.35  # what the others explain still counts a little: they may all be in trouble together

_RECORD_WORTH, _WIDE_RECORD_WORTH = 23.0, 12.0  # the most that a record adds
_RECORD_HALF = 0.22  # the share of the range by which a record adds half of that
_RECORD_MATTERS = 8.0  # a record counts in full at a much smaller change than other evidence
_NOTABLE = _WEEKLY_WORTH - 0.05
_RECORD_IN_COMPANY = 0.18  # a link with neighbours has better witnesses than its own extremes
_TEXTURE_WEIGHT = 0.8
_FLOW_WEIGHT = 0.5  # a network has many more flows than links, and an alarm on one lists several
_ROUTINE, _ROUTINE_SPREAD = 3.0, 1.3  # an hour's recurring worth above the first is taken off, with room for it to vary
_WAKE_WORTH, _WAKE = 1.5, 6 * 3_600_000  # an alarm raises the bar by this much, fading over this many milliseconds


@lean_kernel
def glance(link: Struct, plan: Struct) -> None:
    """The provisional score, from the series' own past alone."""
    now = link.now
    for detector in range(len(now.detectors)):
        now.detectors[detector] = np.nan
    now.score, now.side, now.evidence = np.nan, UP, JUMP
    if _has_channels(link):
        best = -np.inf
        for side in range(2):
            if plan.sides[side]:
                weight, habit = _weight(link, side, now.deviation), _habit(link, side)
                for scale in range(DRIFT):
                    best = max(best, _worth(plan, link.own.excess[scale, side], scale, side, weight) - habit)
        now.score = _scaled(best)
    else:
        _score_zeros_and_bursts(link, plan)
    if plan.uses[SEASONAL]:
        now.detectors[SEASONAL] = now.score


@lean_kernel
def combine(link: Struct, plan: Struct, commotion: float) -> None:
    """The final score. `commotion` tempers the kriging residuals while much of the network is jumping."""
    now = link.now
    if not _has_channels(link):
        return
    now.score = 0.0
    if plan.uses[RECORD]:
        now.detectors[RECORD] = 0.0
    for side in range(2):
        if plan.sides[side]:
            _weigh_side(link, plan, side, commotion)
    if link.texture > -np.inf:
        worth = surprise(link.texture * _TEXTURE_WEIGHT) - plan.more_looks - max(_habit(link, UP), _habit(link, DOWN))
        now.detectors[CHANGEFINDER] = _scaled(worth)
        if plan.sides[UP] and plan.sides[DOWN] and now.score <= plan.threshold:  # a change of level is told as one
            _offer(now, worth, now.side, TEXTURE)
    if link.sudden > -np.inf:
        side = UP if link.own.innovation > 0 else DOWN
        worth = _worth(plan, link.sudden, JUMP, side, _weight(link, side, now.deviation)) - _habit(link, side)
        now.detectors[PARTICLE] = _scaled(worth)
        if plan.sides[side]:
            _offer(now, worth, side, SUDDEN)


@lean_kernel
def _weigh_side(link: Struct, plan: Struct, side: int, commotion: float) -> None:
    now, sign, habit = link.now, 1 - 2 * side, _habit(link, side)
    level = sign * min(sign * now.kriged, _OWN_LEVEL_REACH * max(sign * now.deviation, 0.0) + _OWN_LEVEL_SLACK)
    weight, own_weight = _weight(link, side, level) / (1 + commotion), _weight(link, side, now.deviation)
    first = second = kriged = -np.inf
    evidence = JUMP
    for scale in range(DRIFT + 1):
        worth = -np.inf
        if scale == DRIFT:
            if link.drift > -np.inf and sign * link.chart.average >= 0:
                lasting = min(_DRIFT_REACH * sign * link.chart.average, _OWN_LEVEL_REACH * sign * link.own.recent[2])
                worth = _worth(plan, link.drift, scale, side, min(weight, _weight(link, side, sign * lasting)))
                now.detectors[EWMA] = _scaled(worth - habit)
        elif plan.uses[KRIGING] or plan.uses[SEASONAL]:
            own = link.own.excess[scale, side]
            excess = min(link.kriged.excess[scale, side], _OWN_SLACK + _OWN_REACH * own)
            worth = _worth(plan, excess, scale, side, weight)
            kriged = max(kriged, worth)
            if own > 0 and plan.uses[SEASONAL]:
                worth = max(worth, _worth(plan, own, scale, side, _EXPLAINED_WEIGHT * own_weight))
        if scale == SHORT and link.flow > -np.inf and link.flow_side == side:
            as_flow = _worth(plan, link.flow, scale, side, _FLOW_WEIGHT * own_weight)
            worth, now.detectors[FLOW] = max(worth, as_flow), _scaled(as_flow - habit)
        if worth > first:
            first, second, evidence = worth, first, scale
        else:
            second = max(second, worth)
    if plan.uses[KRIGING] and not now.detectors[KRIGING] > _scaled(kriged - habit):
        now.detectors[KRIGING] = _scaled(kriged - habit)
    worth = first + _AGREEMENT * max(second - first / 2, 0.0) if first > 0 else first
    if sign * link.beyond > 0:
        worth = max(worth, _with_record(link, max(worth, 0.0) - plan.more_looks / 2, own_weight))
        now.detectors[RECORD] = _scaled(worth - habit)
    if now.learning:
        note_surprise(link.routine, side, worth)
    _offer(now, worth - habit, side, evidence)


@lean_kernel
def _with_record(link: Struct, worth: float, weight: float) -> float:
    """Any record is worth a look, but chance sets small ones, so only a wide one can raise an alarm by itself."""
    now, margin, wide, share = link.now, abs(link.beyond), link.well_beyond**2, min(_RECORD_MATTERS * weight, 1.0)
    added = share * _RECORD_WORTH * margin / (margin + _RECORD_HALF)
    if link.explained and now.deviation:
        return worth + added * _RECORD_IN_COMPANY * min(max(now.kriged / now.deviation, 0.0), 1.0) ** 2
    return max(min(worth + added, _NOTABLE), worth + share * _WIDE_RECORD_WORTH * wide / (wide + _RECORD_HALF**2))


@lean_kernel
def _offer(now: Struct, worth: float, side: int, evidence: int) -> None:
    if _scaled(worth) > now.score:
        now.score, now.side, now.evidence = _scaled(worth), side, evidence


@lean_kernel
def _has_channels(link: Struct) -> bool:
    return link.now.modelled and link.own.seen > FIRST_SCORE and not is_mostly_idle(link.idleness)


@lean_kernel
def _habit(link: Struct, side: int) -> float:
    """How much surprise is to be expected: at this hour every day, and in the wake of an alarm."""
    habit = _ROUTINE_SPREAD * max(routine_surprise(link.routine, side) - _ROUTINE, 0.0)
    since = (link.now.time - link.episode.end) / _WAKE
    return habit + _WAKE_WORTH * math.exp(-since) if 0 <= since < 4 and not link.episode.active else habit


@lean_kernel
def _worth(plan: Struct, excess: float, scale: int, side: int, weight: float) -> float:
    if excess > 0:
        excess *= weight * (_LONE_POINT[side] if scale == JUMP else 1.0)
    return surprise(excess) + _FEWER_LOOKS[scale] * min(2 * weight, 1.0) - plan.more_looks * _FINE_STEP[scale]


@lean_kernel
def _weight(link: Struct, side: int, level: float) -> float:
    """How much a change to this side matters, from 0 to 1."""
    now, sign, known = link.now, 1 - 2 * side, is_known(link.baseline)
    level = max(sign * (level if known else now.deviation - link.own.recent[2]), 0.0)
    if side == UP:  # a day that was taken for a holiday may yet be an ordinary one
        level = max(level + link.baseline.resting * link.baseline.rest, 0.0)
    weight = level * level / (level * level + _MATTERS * _MATTERS)
    former = sign * (link.former - link.baseline.trend)
    if now.time < link.former_until and former > 0:  # a return to the former level is no news, until well past it
        weight *= min(max(2 * (sign * now.deviation - former) / former - 0.5, 0.0), 1.0)
    return weight * now.trust


@lean_kernel
def _scaled(worth: float) -> float:
    score = ONCE_A_WEEK + (worth - _WEEKLY_WORTH) / _WORTH_PER_POINT
    return score if score > 1 else 1 / (2 - score)  # ordinary points keep their order, between 0 and 1


@lean_kernel
def _score_zeros_and_bursts(link: Struct, plan: Struct) -> None:
    now, idleness = link.now, link.idleness
    if idleness.seen < FIRST_SCORE + now.modelled:
        return
    now.score = 0.0
    if now.shut:
        return
    if plan.faults or (now.rate > 0 and is_mostly_idle(idleness)):
        if plan.sides[UP] and idleness.seen > SETTLED_PEAK:
            now.score, now.evidence = max(ONCE_A_WEEK + 2 * burst_size(idleness, plan, now.rate), 0.0), BURST
    elif idleness.run and not idleness.habitual and idleness.busy >= _FIRST_STOP and plan.sides[DOWN]:
        now.score, now.side, now.evidence = max(_STOP_SCORE, plan.threshold + 1), DOWN, STOP
