"""One series' way through its detectors: `observe` as a point arrives, and `conclude` once its network has spoken."""

import math

import numpy as np

from linkdrift_core._arrays import Record
from linkdrift_core._jit import lean_kernel
from linkdrift_core.calibration import start_tail, step_tail, tail_gain
from linkdrift_core.detection.channel import size, step_channel
from linkdrift_core.detection.idleness import burst_limit, is_idle, is_mostly_idle, learn_peak, step_idleness
from linkdrift_core.detection.plan import CHANGEFINDER, EWMA
from linkdrift_core.detection.reading import DOWN, UP
from linkdrift_core.detection.routine import enter_hour
from linkdrift_core.detection.score import combine
from linkdrift_core.detection.texture import step_texture
from linkdrift_core.longmemory.chart import step_chart
from linkdrift_core.seasonal import online
from linkdrift_core.seasonal.online import DAY, HOUR

COVERAGE = 0.99  # of the band
CHART_LIMIT = 3.0  # standard deviations
_BAND_START, _BAND_AFTER = 4.0, 3
_CARRY_MEMORY = 6 * HOUR
_CHART_MEMORY = 14 * DAY
_WARM = 7 * DAY  # by when both kinds of day have been seen


@lean_kernel
def observe(link: Record, plan: Record, time: float, holiday: bool) -> None:
    """Judge `link.now` by the series' own past, and leave a provisional score. `time` is in local seconds."""
    now, baseline, episode = link.now, link.baseline, link.episode
    now.learning = not (now.muted or now.shut)
    now.expected = now.lower = now.upper = now.trend = now.weekly = now.daily = now.usual = np.nan
    link.texture = link.sudden = -np.inf
    if now.rate > 0 and not baseline.floor and not plan.faults:
        online.begin(baseline, now.rate, time)
        link.band[UP] = link.band[DOWN] = _BAND_START
    if baseline.floor:
        online.predict(baseline, plan.baseline, time, holiday)
        now.usual = online.unlogged(baseline, online.usual(baseline))
        now.value = online.logged(baseline, now.rate)
        now.deviation = now.value - online.usual(baseline)
    idle = is_idle(link.idleness, now.rate, now.usual)
    step_idleness(link.idleness, plan, now.rate, idle, now.learning)
    now.modelled = baseline.floor > 0 and not (idle or now.shut or now.down)
    if baseline.seen >= _BAND_AFTER:
        _expect(link, plan)
    if plan.faults or is_mostly_idle(link.idleness):
        now.expected, now.lower, now.upper = 0.0, 0.0, burst_limit(link.idleness, plan)
    if now.modelled:
        enter_hour(link.routine, math.floor(time / HOUR))
        known = online.is_known(baseline)
        step_channel(link.own, plan, now.deviation, now.slot, known, now.learning, not episode.active)
        if plan.uses[CHANGEFINDER] and now.learning:
            link.texture = step_texture(
                link.movement, plan, now.value, link.own.innovation / (link.own.usual_size + 0.002)
            )
        if now.learning and not episode.active:
            online.update(baseline, plan.baseline, now.value)
    now.kriged = now.deviation
    link.drift = -np.inf
    combine(link, plan, link.own, 0.0, False)


@lean_kernel
def conclude(link: Record, plan: Record, explained: float, commotion: float) -> None:
    """Give the final score. `explained` is the other links' share of the deviation, or NaN if they had no say."""
    now = link.now
    if now.modelled:
        link.explained = explained - link.carry if explained == explained else link.explained * plan.baseline.ar_kept
        link.carry *= 1 - plan.step / _CARRY_MEMORY
        now.kriged = now.deviation - link.explained
        known, calm = online.is_known(link.baseline), not link.episode.active
        step_channel(link.kriged, plan, now.kriged, now.slot, known, now.learning, calm)
        if plan.uses[EWMA] and now.learning:
            _chart(link, plan, known, calm)
    combine(link, plan, link.kriged, commotion, True)
    if now.learning and not link.episode.active:
        learn_peak(link.idleness, plan, now.rate, link.idleness.seen < 12)


def warm_up_share(link: Record, step: float, faults: bool) -> float:
    """How far a series has come towards having all of its detectors."""
    seen = int(link["idleness"]["seen"])
    return min(1.0, seen / 12 if faults or not link["idleness"]["busy"] else seen * step / _WARM)


@lean_kernel
def _expect(link: Record, plan: Record) -> None:
    """The expected rate and the band. Each edge follows its own quantile of the errors, so the band is honest."""
    now, baseline = link.now, link.baseline
    centre = online.usual(baseline) + baseline.ar
    width = size(link.own) if not link.episode.active else link.own.usual_size + 0.002
    now.expected = online.unlogged(baseline, centre)
    now.lower = online.unlogged(baseline, centre - link.band[DOWN] * width)
    now.upper = online.unlogged(baseline, centre + link.band[UP] * width)
    now.trend = online.unlogged(baseline, baseline.trend + baseline.daily_mean)
    now.daily, now.weekly = math.exp(baseline.daily - baseline.daily_mean), math.exp(baseline.weekly)
    if link.idleness.habitual and link.idleness.share > 1 - COVERAGE:
        now.lower = 0.0
    if now.modelled and now.learning and not link.episode.active:
        error, gain = (now.value - centre) / width, max(8 / (baseline.seen + 30), 0.04)
        for side in (UP, DOWN):
            outside = (error if side == UP else -error) > link.band[side]
            link.band[side] = max(link.band[side] * (1 + gain * (outside - (1 - COVERAGE) / 2)), 0.5)


@lean_kernel
def _chart(link: Record, plan: Record, known: bool, calm: bool) -> None:
    """The EWMA chart on the kriging residual. It sees what has no step: ramps, and peaks that fail to come."""
    now, chart = link.now, link.chart
    if not known:
        chart.average = 0.0
        return
    if not link.drift_seen:
        start_tail(link.drift_tails.up, 2.0, 0.7)
        start_tail(link.drift_tails.down, 2.0, 0.7)
    link.drift_seen += 1
    limit = plan.k[26] * link.baseline.usual_deviation + 0.05 if plan.k[26] else 9.0
    distance = step_chart(chart, min(max(now.kriged, -limit), limit), plan.chart_gain, _CHART_MEMORY / plan.step)
    spread = math.sqrt(chart.variance * chart.factor)
    now.chart, now.chart_limit, now.hurst = chart.average, CHART_LIMIT * spread, chart.wavelets.hurst
    distance *= spread / (spread + 0.002)
    gain = tail_gain(link.drift_seen / plan.stride, plan.tail_gain * plan.stride) * plan.k[27]
    gain = gain if calm and now.slot % plan.stride == 0 else 0.0
    rise = step_tail(link.drift_tails.up, distance, gain, plan.k[28])
    fall = step_tail(link.drift_tails.down, -distance, gain, plan.k[28])
    if link.drift_seen * plan.step > 0.25 * DAY:
        link.drift = rise if distance > 0 else fall
