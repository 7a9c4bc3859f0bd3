"""A lasting change becomes the new normal, and is given up again without a word if the series goes back."""

import math

from linkdrift_core.arrays import Struct
from linkdrift_core.detection.channel import restart_at
from linkdrift_core.detection.reading import BURST
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal import online

_FORMER_KEPT = 7 * 86_400_000  # milliseconds
_CLEAR_CHANGE = 2.0  # usual deviations: a smaller one is left to the trend
_LEAST_LEFT = 1e-3  # of the rate
_BACK = 0.3  # within this share of the change from the former level


@lean_kernel
def accept(link: Struct) -> None:
    """End the episode, and take the present level as normal."""
    now, episode, idleness = link.now, link.episode, link.idleness
    episode.active = False
    if episode.evidence == BURST:
        idleness.peak = max(idleness.peak, now.rate)
    elif not now.modelled:
        idleness.habitual, idleness.blinking = True, False
    else:
        baseline = link.baseline
        before = 0.0 if online.is_known(baseline) else episode.anchor
        old, new = (
            online.unlogged(baseline, online.usual(baseline) + before),
            online.unlogged(baseline, online.usual(baseline) + episode.level),
        )
        _move(link, episode.level - before, max(new, _LEAST_LEFT * old) / old if old > 0 else 1.0)


@lean_kernel
def notice_return(link: Struct) -> None:
    if link.now.time < link.former_until and link.now.modelled:
        former = link.former - link.baseline.trend
        clear = abs(former) > _CLEAR_CHANGE * link.baseline.usual_deviation
        if clear and abs(link.own.recent[1] - former) < _BACK * abs(former):
            _move(link, former, math.exp(former))
            link.former_until = 0


@lean_kernel
def _move(link: Struct, change: float, factor: float) -> None:
    """`change` is in the deviation, and `factor` is the same in the rate."""
    baseline = link.baseline
    link.former, link.former_until = baseline.trend, link.now.time + _FORMER_KEPT
    online.move_trend(baseline, factor)
    # The other links must not see a step where only our idea of normal has moved.
    link.carry += change
    link.accepted += change - (link.own.recent[1] - link.kriged.recent[1])
    link.chart.average = 0.0
    restart_at(link.own, baseline.ar)
    restart_at(link.kriged, baseline.ar)
