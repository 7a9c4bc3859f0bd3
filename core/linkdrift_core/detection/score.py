"""Weighs all the evidence about one point into one score."""

import math

import numpy as np

from linkdrift_core._arrays import Record
from linkdrift_core._jit import lean_kernel
from linkdrift_core.calibration import surprise
from linkdrift_core.detection.idleness import burst_size, is_mostly_idle
from linkdrift_core.detection.model import BURST, DRIFT, JUMP, LONG, SHORT, STOP, SUDDEN, TEXTURE_CHANGE
from linkdrift_core.detection.plan import CHANGEFINDER, EWMA, KRIGING, ONCE_A_WEEK, PARTICLE, SEASONAL
from linkdrift_core.detection.reading import DOWN, UP
from linkdrift_core.detection.routine import note_surprise, routine_surprise
from linkdrift_core.seasonal.online import HOUR, is_known

_FIRST_SCORE = 4  # points
_FIRST_STOP = 3  # busy points before a zero is an outage
_STOP_SCORE = 10.0
_STOP_NEWS = 2 * HOUR


@lean_kernel
def combine(link: Record, plan: Record, channel: Record, commotion: float, final: bool) -> None:
    now = link.now
    for detector in range(len(now.detectors)):
        now.detectors[detector] = np.nan
    now.score, now.side, now.evidence = np.nan, UP, JUMP
    if plan.faults or not now.modelled or is_mostly_idle(link.idleness):
        _score_zeros_and_bursts(link, plan)
        now.detectors[SEASONAL] = now.score
        return
    if link.own.seen <= _FIRST_SCORE:
        if link.idleness.seen > _FIRST_SCORE:
            now.score = 0.0
        return

    best = own_best = kriged_best = drift_best = -np.inf
    for side in (UP, DOWN):
        if not (plan.rises if side == UP else plan.drops):
            continue
        weight = _weight(link, plan, side) / (1 + commotion)
        first = second = -np.inf
        evidence = JUMP
        for scale in (JUMP, SHORT, LONG, DRIFT):
            if scale == DRIFT:
                excess = link.drift if (link.chart.average > 0) == (side == UP) else -np.inf
                excess *= 1 - 0.3 / (1 + link.baseline.visits)
            else:
                own = link.own.excess[scale, side]
                own_best = max(own_best, _worth(plan, own, scale, side, weight))
                excess = min(channel.excess[scale, side], plan.k[17] + 2 * own)
            worth = _worth(plan, excess, scale, side, weight)
            if scale == DRIFT:
                drift_best = max(drift_best, worth)
            else:
                kriged_best = max(kriged_best, worth)
            if worth > first:
                first, second, evidence = worth, first, scale
            else:
                second = max(second, worth)
        # Views that agree add a little.
        total = first + plan.k[9] * max(second - 0.5 * first, 0.0) if first > 0 else first
        if final and now.learning:
            note_surprise(link.routine, side, total)
        total -= plan.k[18] * max(routine_surprise(link.routine, side) - plan.k[24], 0.0)
        if total > best:
            best, now.side, now.evidence = total, side, evidence

    texture = _surprise(link.texture * plan.k[10]) + plan.k[11] - max(plan.looks, 0.0)
    if texture > best and plan.rises and plan.drops:
        best, now.evidence = texture, TEXTURE_CHANGE
    sudden = _surprise(link.sudden) - plan.looks
    if sudden > best and (plan.rises if link.own.innovation > 0 else plan.drops):
        best, now.evidence, now.side = sudden, SUDDEN, UP if link.own.innovation > 0 else DOWN
    now.score = _scaled(plan, best)
    now.detectors[SEASONAL] = _scaled(plan, own_best)
    if final and plan.uses[KRIGING]:
        now.detectors[KRIGING] = _scaled(plan, kriged_best)
    if link.drift > -np.inf:
        now.detectors[EWMA] = _scaled(plan, drift_best)
    if link.texture > -np.inf:
        now.detectors[CHANGEFINDER] = _scaled(plan, texture)
    if link.sudden > -np.inf:
        now.detectors[PARTICLE] = _scaled(plan, sudden)


@lean_kernel
def _surprise(excess: float) -> float:
    return surprise(excess)


@lean_kernel
def _worth(plan: Record, excess: float, scale: int, side: int, weight: float) -> float:
    if excess > 0:
        excess *= weight * (plan.k[1 + side] if scale == JUMP else plan.k[12] if scale == DRIFT else 1.0)
    bonus = 0.0 if scale == JUMP else plan.k[2 + scale]
    if scale <= SHORT:
        bonus -= plan.k[14] * plan.looks
    return surprise(excess) + bonus * min(weight * 2, 1.0)


@lean_kernel
def _weight(link: Record, plan: Record, side: int) -> float:
    """How much a change to this side matters, from 0 to 1, however sure we are of it."""
    now, baseline, sign = link.now, link.baseline, 1 if side == UP else -1
    known = is_known(baseline)
    level = max(sign * (now.kriged if known else now.deviation - link.own.recent[2]), 0.0)
    weight = level * level / (level * level + plan.k[0] ** 2)
    if now.time < link.former_until:  # a return to the former level is no news
        former = sign * (link.former - baseline.trend)
        if former > 0:
            weight *= min(max(2 * (sign * now.deviation - former) / former - 0.5, 0.0), 1.0)
    return weight if known else 0.6 * weight


@lean_kernel
def _scaled(plan: Record, worth: float) -> float:
    score = ONCE_A_WEEK + (worth - plan.k[8]) / (plan.k[7] * math.log(10))
    return score if score > 1 else 1 / (2 - score)


@lean_kernel
def _score_zeros_and_bursts(link: Record, plan: Record) -> None:
    now, idleness = link.now, link.idleness
    if idleness.seen < _FIRST_SCORE:
        return
    now.score = 0.0
    if now.shut:
        return
    if plan.faults or (now.rate > 0 and is_mostly_idle(idleness)):
        if plan.rises and idleness.seen > 12:
            now.score, now.evidence = max(ONCE_A_WEEK + 2 * burst_size(idleness, plan, now.rate), 0.0), BURST
    elif idleness.run and not idleness.habitual and idleness.busy >= _FIRST_STOP and plan.drops:
        # The alarm stays, but the score says how much is new.
        settled = plan.threshold - 1
        news = min(_STOP_NEWS / (idleness.run * plan.step), 1.0)
        now.score, now.side, now.evidence = settled + (max(_STOP_SCORE, settled + 2) - settled) * news**3, DOWN, STOP
