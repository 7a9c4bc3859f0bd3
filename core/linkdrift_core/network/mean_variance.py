"""The mean-variance model: `μ = A F β` and `Σ = σ² A diag(|F β|^2γ) Aᵀ`, with F and γ learned once from flows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError
from linkdrift_core.network.kriging import as_matrix
from linkdrift_core.network.patterns import COMPONENTS, PatternModel, principal_patterns, windows_of

# What backbones show, for flows too few or too alike to give a slope; and the range in which a slope is believed.
_USUAL_GAMMA, _GAMMA_RANGE = 0.75, (0.25, 1.5)
_LEAST_LOG_SPREAD = 0.1


class FlowPatterns(NamedTuple):
    means: Floats  # of each flow
    basis: Floats  # F, by flow and component
    explained: Floats  # each component's share of the windows' squared means
    gamma: float  # a flow's standard deviation grows as its mean to this power


def learn_flows(flows: ArrayLike, window: int = 7, components: int = COMPONENTS) -> FlowPatterns:
    """Learn from rates by time and flow, averaged over `window` points (about half an hour is best)."""
    values = np.asarray(flows, float)
    if values.ndim != 2:
        raise InputError("flows must be a table, by time and flow")
    windows = windows_of(values, window)
    means = windows.mean(axis=1)
    basis, explained = principal_patterns(means, components)
    return FlowPatterns(means.mean(axis=0), basis, explained, _gamma(windows / windows.max()))


def _gamma(windows: Floats) -> float:
    # Spread is taken within the windows, so that the daily cycle does not count as noise.
    means, variances = windows.mean(axis=(0, 1)), windows.var(axis=1).mean(axis=0)
    varies = variances > np.square(1e-9 * means)
    if varies.sum() < 3 or np.log(means[varies]).std() < _LEAST_LOG_SPREAD:
        return _USUAL_GAMMA
    return float(np.clip(np.polyfit(np.log(means[varies]), np.log(variances[varies]) / 2, 1)[0], *_GAMMA_RANGE))


class MeanVariance(PatternModel):
    """It holds for loads in any unit, whatever the unit of the flows that it was learned from."""

    def __init__(self, routing: ArrayLike | sparse.sparray, patterns: FlowPatterns) -> None:
        super().__init__(as_matrix(routing), patterns.means, patterns.basis)
        self._gamma = patterns.gamma

    def _variances(self, means: Floats) -> Floats:
        return (np.abs(means) / (np.abs(means).max() or 1)) ** (2 * self._gamma)
