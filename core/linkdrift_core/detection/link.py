"""One series' own detectors: a robust chart of the logged rate."""

import math

import numpy as np

from linkdrift_core._arrays import Record, Records
from linkdrift_core._jit import lean_kernel
from linkdrift_core.detection.episodes import DOWN, DROP, ENDED, EPISODE, NOTHING, OUTAGE, RAISED, SPIKE
from linkdrift_core.detection.reading import READING

LINK = np.dtype(
    [("seen", "<i8"), ("mean", "<f8"), ("spread", "<f8"), ("now", READING), ("episode", EPISODE), ("full", EPISODE)],
    align=True,
)


@lean_kernel
def observe(link: Record, plan: Record, local: float, holiday: bool) -> None:
    now = link.now
    value = math.log1p(now.rate)
    link.seen += 1
    error, spread = value - link.mean, link.spread + 0.02
    now.score = now.expected = now.lower = now.upper = now.trend = np.nan
    if link.seen > 10:
        now.score, now.side = abs(error) / spread, 1 if error > 0 else -1
        now.trend = now.expected = math.expm1(link.mean)
        now.lower, now.upper = max(0.0, math.expm1(link.mean - 3 * spread)), math.expm1(link.mean + 3 * spread)
        error = min(max(error, -3 * spread), 3 * spread)
    for detector in range(len(now.detectors)):
        now.detectors[detector] = now.score if detector == 0 else np.nan
    now.weekly = now.daily = now.chart = now.chart_limit = now.hurst = np.nan
    if not (now.muted or (link.episode.active and link.episode.critical)):
        link.mean += error * max(1 / link.seen, 0.2)
        if link.seen > 1:
            link.spread += (abs(error) - link.spread) * max(1 / (link.seen - 1), 0.01)


@lean_kernel
def follow(link: Record, plan: Record) -> int:
    now, episode = link.now, link.episode
    strange = now.score > plan.threshold or now.down
    if not episode.active:
        if not strange or now.muted:
            return NOTHING
        episode.active, episode.side, episode.calm = True, now.side, 0
        episode.critical = now.down or now.rate < 0.2 * now.expected
        episode.kind = (
            DOWN if now.down else OUTAGE if now.rate < 0.02 * now.expected else DROP if now.side < 0 else SPIKE
        )
        return RAISED
    episode.calm = 0 if strange else episode.calm + 1
    episode.active = episode.calm < 3
    return NOTHING if episode.active else ENDED


def warm_up_share(links: Records, step: float) -> float:
    return min(1.0, float(links["seen"]) / 100)


def accept_level(link: Record) -> None:
    link["mean"] = math.log1p(link["now"]["rate"])
