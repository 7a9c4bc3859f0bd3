"""The EWMA control chart, with limits widened for long-range dependence."""

import math

import numpy as np

from linkdrift_core.arrays import Struct
from linkdrift_core.jit import lean_kernel
from linkdrift_core.longmemory.online import LARGEST_VALUE, ONLINE_HURST, step_hurst

SETTLE = 10  # points before the first score: enough for a rough variance
# With these many terms either sum for the variance factor is right to six decimals.
_DIRECT_TERMS = 40
_POISSON_TERMS = 5

EWMA_CHART = np.dtype(
    [
        ("average", "f8"),
        ("variance", "f8"),  # of the residuals, about zero
        ("factor", "f8"),
        ("factor_hurst", "f8"),  # the H for which `factor` holds
        ("wavelets", ONLINE_HURST),
    ],
    align=True,
)


@lean_kernel
def variance_factor(smoothing: float, hurst: float) -> float:
    """The variance of an EWMA of unit fGn: `λ/(2−λ) · (1 + 2 Σ q^k ρ(k))`, where `q = 1 − λ`.

    Summed by parts, the bracket is `λ²/q · Σ q^k k^2H`. That converges slowly for a small λ, where Poisson's formula
    turns the sum into `Γ(2H+1) Σ (2πik − log q)^(−2H−1)` over all integers k, which converges at once.
    """
    keep, power = 1 - smoothing, 2 * hurst
    total = 0.0
    if smoothing > 0.5:
        weight = 1.0
        for k in range(1, _DIRECT_TERMS):
            total += weight * k**power
            weight *= keep
    else:
        decay = -math.log(keep)
        total = decay ** (-power - 1)
        for k in range(1, _POISSON_TERMS + 1):
            turn = 2 * math.pi * k
            total += 2 * math.hypot(decay, turn) ** (-power - 1) * math.cos((power + 1) * math.atan2(turn, decay))
        # The rest as an integral, with Euler and Maclaurin's first correction.
        turn = 2 * math.pi * (_POISSON_TERMS + 0.5)
        radius, angle = math.hypot(decay, turn), math.atan2(turn, decay)
        total -= radius**-power * math.sin(power * angle) / (math.pi * power)
        total -= radius ** (-power - 2) * math.sin((power + 2) * angle) * (power + 1) * math.pi / 6
        total *= math.gamma(power + 1) / keep
    return smoothing**3 / (2 - smoothing) * total


@lean_kernel
def step_chart(state: Struct, residual: float, smoothing: float, memory: float) -> float:
    """The EWMA of an `EWMA_CHART` in its own standard deviations; 0 while it settles, and for a missing value.

    The residuals' variance and H are learned from about the last `memory` points.
    """
    hurst = step_hurst(state.wavelets, residual, memory)
    if not math.isfinite(residual):
        return 0.0
    residual = min(max(residual, -LARGEST_VALUE), LARGEST_VALUE)
    if hurst != state.factor_hurst:
        state.factor, state.factor_hurst = variance_factor(smoothing, hurst), hurst
    state.average += smoothing * (residual - state.average)
    state.variance += (residual * residual - state.variance) / min(state.wavelets.seen, memory)
    variance = state.variance * state.factor
    return state.average / math.sqrt(variance) if state.wavelets.seen > SETTLE and variance > 0 else 0.0
