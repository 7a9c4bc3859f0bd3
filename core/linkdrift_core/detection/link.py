"""One series' way through its detectors: `observe` as a point arrives, and `conclude` once its network has spoken."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import start_tail, step_tail, tail_gain
from linkdrift_core.detection import band
from linkdrift_core.detection.channel import LEAST_SIZE, restart_at, step_channel
from linkdrift_core.detection.idleness import (
    SETTLED_PEAK,
    burst_limit,
    is_idle,
    is_mostly_idle,
    learn_peak,
    step_idleness,
)
from linkdrift_core.detection.plan import CHANGEFINDER, EWMA, RECORD
from linkdrift_core.detection.reading import DOWN, JUMP, UP
from linkdrift_core.detection.record import step_range
from linkdrift_core.detection.routine import enter_hour
from linkdrift_core.detection.score import combine, glance
from linkdrift_core.detection.texture import step_texture
from linkdrift_core.jit import lean_kernel
from linkdrift_core.longmemory.chart import step_chart
from linkdrift_core.seasonal import online
from linkdrift_core.seasonal.online import DAY, HOUR

_BAND_AFTER = 3  # points
_WARM = 7 * DAY  # by when both kinds of day have been seen
_GUESS_DOUBT, _SEAM_DOUBT = 0.4, 0.7  # while the usual level is a guess, and where guess meets knowledge
_RECORD_NOISE = 1.5  # usual innovations
_CLEAR_JUMP = 6.0  # in excess
_CARRY_MEMORY = 6 * HOUR

_CHART_LIMIT = 3.0  # standard deviations
_CHART_MEMORY, _CHART_SETTLED = 14 * DAY, 6 * HOUR
_CHART_CLIP, _CHART_SLACK = 4.0, 0.05  # in usual deviations: a short burst must not pass for a slow change
_CHART_LEAST_EXCESS = 0.3  # what a normal law gives; a tail learned from so few independent looks can be far too thin
_YOUNG_PROFILE = 0.3  # the distrust of an hour that has been seen once, which falls with each visit


@lean_kernel
def observe(link: Struct, plan: Struct, time: float, holiday: bool) -> None:
    """Judge `link.now` by the series' own past, and leave a provisional score. `time` is in local seconds."""
    now, baseline = link.now, link.baseline
    paused, now.learning = not now.learning, not (now.muted or now.shut)
    if paused and now.learning and link.own.seen:  # what it did during a silence is no part of its recent past
        restart_at(link.own, baseline.ar)
        restart_at(link.kriged, baseline.ar - link.explained)
    now.expected = now.lower = now.upper = now.trend = now.weekly = now.daily = now.usual = np.nan
    now.chart = now.chart_limit = now.hurst = np.nan
    link.texture = link.sudden = link.flow = link.drift = -np.inf
    link.beyond = 0.0
    if now.rate > 0 and not baseline.floor and not plan.faults:
        online.begin(baseline, now.rate, time)
        link.band[UP] = link.band[DOWN] = band.START
    if baseline.floor:
        online.predict(baseline, plan.baseline, time, holiday)
        now.usual = online.unlogged(baseline, online.usual(baseline))
        now.value = online.logged(baseline, now.rate)
        now.kriged = now.deviation = now.value - online.usual(baseline)
    idle = now.down or is_idle(link.idleness, now.rate, now.usual)
    step_idleness(link.idleness, plan, now.rate, idle, now.learning)
    now.modelled = baseline.floor > 0 and not (idle or now.shut)
    if plan.faults or is_mostly_idle(link.idleness):
        now.expected, now.lower, now.upper = 0.0, 0.0, burst_limit(link.idleness, plan)
    elif baseline.seen >= _BAND_AFTER:
        band.expect(link)
    if now.modelled:
        enter_hour(link.routine, math.floor(time / HOUR))
        _run_own_detectors(link, plan)
    glance(link, plan)


@lean_kernel
def conclude(link: Struct, plan: Struct, explained: float, commotion: float) -> None:
    """Give the final score. `explained` is the other links' share of the deviation, or NaN if they had no say."""
    now = link.now
    if now.modelled:
        link.explained = link.explained * plan.baseline.ar_kept if math.isnan(explained) else explained
        now.kriged = now.deviation + (link.carry - link.accepted) - link.explained
        link.carry *= 1 - plan.step / _CARRY_MEMORY
        link.accepted *= 1 - plan.step / _CARRY_MEMORY
        known, calm = online.is_known(link.baseline), not link.episode.active
        step_channel(link.kriged, plan, now.kriged, now.slot, known, now.learning, calm)
        if not known:
            link.chart.average = 0.0
        elif plan.uses[EWMA] and now.learning:
            _run_chart(link, plan, calm)
    combine(link, plan, commotion)
    if now.learning and not link.episode.active:
        learn_peak(link.idleness, plan, now.rate)


@lean_kernel
def teaches_network(link: Struct, plan: Struct) -> bool:
    """On a first weekend all links stray together from a shape that is only a guess, which says nothing about them."""
    return link.now.learning and (online.is_known(link.baseline) or link.baseline.seen * plan.step < DAY)


def warm_up_share(link: Struct, step: float, faults: bool) -> float:
    """How far a series has come towards having all of its detectors."""
    seen = int(link["idleness"]["seen"])
    return min(1.0, seen / SETTLED_PEAK if faults or not link["idleness"]["busy"] else seen * step / _WARM)


@lean_kernel
def _run_own_detectors(link: Struct, plan: Struct) -> None:
    now, baseline, own = link.now, link.baseline, link.own
    known, calm = online.is_known(baseline), not link.episode.active
    now.trust = 1.0 if known else 1 - plan.coarseness * (_SEAM_DOUBT if online.is_seam(baseline) else _GUESS_DOUBT)
    if now.learning and calm and baseline.seen >= _BAND_AFTER:
        band.learn_band(link)
    step_channel(own, plan, now.deviation, now.slot, known, now.learning, calm)
    if plan.uses[RECORD]:
        noise = _RECORD_NOISE * own.usual_size * min(now.rate, link.extremes.highest)
        beyond, well_beyond = step_range(link.extremes, plan.step, now.rate, noise, now.learning)
        # Until an hour has been seen once, the day's ordinary swing breaks records; only a jump counts then.
        jump = own.excess[JUMP, UP if beyond > 0 else DOWN] / _CLEAR_JUMP
        trust = 1.0 if known else min(max(jump, 0.0), 1.0) ** 2
        link.beyond, link.well_beyond = trust * beyond, trust * well_beyond
    if now.learning and plan.uses[CHANGEFINDER]:
        link.texture = step_texture(link.movement, plan, now.value, own.innovation / (own.usual_size + LEAST_SIZE))
    if now.learning and calm:
        online.update(baseline, plan.baseline, now.value)


@lean_kernel
def _run_chart(link: Struct, plan: Struct, calm: bool) -> None:
    """The EWMA chart on the kriging residual. It sees what has no step: ramps, and peaks that fail to come."""
    now, chart, tails = link.now, link.chart, link.drift_tails
    if not link.drift_seen:
        start_tail(tails.up, 2.0, 0.7)
        start_tail(tails.down, 2.0, 0.7)
    link.drift_seen += 1
    limit = _CHART_CLIP * link.baseline.usual_deviation + _CHART_SLACK
    distance = step_chart(chart, min(max(now.kriged, -limit), limit), plan.chart_gain, _CHART_MEMORY / plan.step)
    spread = math.sqrt(chart.variance * chart.factor)
    now.chart, now.chart_limit, now.hurst = chart.average, _CHART_LIMIT * spread, chart.wavelets.hurst
    distance *= spread / (spread + LEAST_SIZE)
    learning = calm and now.slot % plan.stride == 0
    gain = tail_gain(link.drift_seen / plan.stride, plan.tail_gain * plan.stride) if learning else 0.0
    rise = step_tail(tails.up, distance, gain, _CHART_LEAST_EXCESS)
    fall = step_tail(tails.down, -distance, gain, _CHART_LEAST_EXCESS)
    if link.drift_seen * plan.step > _CHART_SETTLED:
        link.drift = (rise if distance > 0 else fall) * (1 - _YOUNG_PROFILE / (1 + link.baseline.visits))
