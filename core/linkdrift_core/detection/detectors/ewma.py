"""The EWMA control chart on the kriging residual. It sees what has no step: ramps, and peaks that fail to come."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.calibration import TAILS, start_tail, step_tail, tail_gain
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS, Derived, Guard, Tuned
from linkdrift_core.detection.detector import Detector
from linkdrift_core.detection.evidence import OWN_LEVEL_REACH, add_evidence, level_surprise, relevance, to_score
from linkdrift_core.detection.point import DRIFT, SIGNS
from linkdrift_core.detection.tracker import LEAST_SIZE, MEDIUM_MEAN
from linkdrift_core.jit import lean_kernel
from linkdrift_core.longmemory.chart import EWMA_CHART, step_chart
from linkdrift_core.seasonal.online import is_known

_SPAN: Tuned[int] = HOUR_SECONDS  # the average's time constant
_MOST_SMOOTHING: Guard[float] = 0.4
_LIMIT: Derived[float] = 3.0  # standard deviations: the customary control limit, which is only shown
_MEMORY: Tuned[int] = 14 * DAY_SECONDS
_SETTLED: Tuned[int] = 6 * HOUR_SECONDS
# Residuals are clipped at this many usual deviations and this slack: a short burst must not pass for a slow change.
_CLIP: Tuned[float] = 4.0
_SLACK: Tuned[float] = 0.05
_PRIOR_TAIL: Tuned[tuple[float, float]] = (2.0, 0.7)
_LEAST_EXCESS: Derived[float] = 0.3  # about a normal law's; a tail learned from so few independent tests can be thinner
_YOUNG_HOUR: Tuned[float] = 0.3  # the distrust of an hour of the baseline, which falls with each visit
_LAG_REACH: Tuned[float] = 2.0  # the chart lags, so a slow change may be this much larger than it shows


def smoothing(step: float) -> float:
    """`λ = 1 − exp(−step / span)`."""
    return min(-math.expm1(-step / _SPAN), _MOST_SMOOTHING)


@lean_kernel
def step_residual(state: Struct, model: Struct, plan: Struct) -> None:
    """The statistic is `z / (σ + least size)`, for the EWMA z of the residual and its long-memory deviation σ."""
    point, chart = model.point, state.control_chart
    if not (point.learning and is_known(model.baseline)):
        return
    if not state.seen:
        start_tail(state.tails.up, _PRIOR_TAIL)
        start_tail(state.tails.down, _PRIOR_TAIL)
    state.seen += 1
    limit = _CLIP * model.baseline.usual_deviation + _SLACK
    clipped = min(max(point.residual, -limit), limit)
    distance = step_chart(chart, clipped, plan.detectors.ewma.smoothing, _MEMORY / plan.step)
    spread = math.sqrt(chart.variance * chart.factor)
    state.chart, state.chart_limit, state.hurst = chart.average, _LIMIT * spread, chart.wavelets.hurst
    distance *= spread / (spread + LEAST_SIZE)

    teaching = not model.episode.active and point.slot % plan.stride == 0
    gain = tail_gain(state.seen / plan.stride, plan.tail_gain * plan.stride) if teaching else 0.0
    rise = step_tail(state.tails.up, distance, gain, _LEAST_EXCESS)
    fall = step_tail(state.tails.down, -distance, gain, _LEAST_EXCESS)
    if state.seen * plan.step > _SETTLED:
        state.excess = (rise if distance > 0 else fall) * (1 - _YOUNG_HOUR / (1 + model.baseline.visits))


@lean_kernel
def weigh_level(state: Struct, model: Struct, plan: Struct, evidence: Struct) -> None:
    """`level_surprise(excess)` as a drift, at the relevance of what the residual, the chart and the link all show."""
    side, sign, average = evidence.side, SIGNS[evidence.side], state.control_chart.average
    if state.excess > -np.inf and sign * average >= 0:
        lasting = min(_LAG_REACH * sign * average, OWN_LEVEL_REACH * sign * model.own.recent[MEDIUM_MEAN])
        weight = min(evidence.residual_relevance, relevance(model, side, sign * lasting))
        surprise = level_surprise(plan, state.excess, DRIFT, side, weight)
        add_evidence(evidence, DRIFT, surprise)
        state.score = to_score(surprise - evidence.expected)


@lean_kernel
def restart(state: Struct) -> None:
    state.control_chart.average = 0.0  # it lags, and would report the same change again


DETECTOR = Detector(
    title="EWMA",
    description="small shifts that last",
    version=1,
    fields=(("seen", "<i8"), ("tails", TAILS), ("control_chart", EWMA_CHART)),
    figures=("chart", "chart_limit", "hurst"),  # z, which is in control within ± the limit; and the residual's H
    constants={"smoothing": smoothing},
    step_residual=step_residual,
    weigh_level=weigh_level,
    restart=restart,
)
