"""Maximum likelihood for one model, on a series of variance 1."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from linkdrift_core.arrays import Floats
from linkdrift_core.constants import HOURS_PER_DAY
from linkdrift_core.seasonal.models import Calendar, Model, ar_from_partials
from linkdrift_core.seasonal.statespace import Layout, Parameters, log_likelihood

# Ranges of log10 of a variance. The observations' noise stays high enough to keep the filter accurate.
SYSTEM_RANGE = (-10.0, 1.0)
NOISE_RANGE = (-7.0, 1.0)
MOST_PARTIAL = 0.995  # beyond this an AR part is a second trend
# Starting variances as log10 of a share of the variance of the hour-to-hour change: slow seasons, a lively AR part.
START = {"noise": -1.0, "trend": -1.0, "weekday": -2.0, "intraday": -3.0, "ar": -0.5}
START_PARTIALS = (0.7, 0.0)
WORTHWHILE = 0.02  # the least gain in log likelihood for which to search again
MOST_ROUNDS = 4


class Fitted(NamedTuple):
    model: Model
    layout: Layout
    parameters: Parameters
    log_likelihood: float


def _parameters(model: Model, point: Floats) -> Parameters:
    """A point of the search is log10 of each variance, then the partial autocorrelations."""
    variances, partials = np.split(point, [len(point) - model.ar_order])
    return model.parameters(10.0 ** variances[0], 10.0 ** variances[1:], ar_from_partials(partials))


def fit_model(values: Floats, calendar: Calendar, model: Model) -> Fitted:
    known = values[~np.isnan(values)]
    layout = model.layout(calendar, float(known[:HOURS_PER_DAY].mean()))

    def cost(point: Floats) -> float:
        return -log_likelihood(values, layout, _parameters(model, point)) / len(known)

    ranges = [NOISE_RANGE] + [SYSTEM_RANGE] * len(model.orders)
    bounds = np.array(ranges + [(-MOST_PARTIAL, MOST_PARTIAL)] * model.ar_order)
    change = np.log10(np.mean(np.diff(known) ** 2))
    start = [change + START[part] for part in ("noise", *model.orders)] + list(START_PARTIALS[: model.ar_order])
    point = np.clip(start, *bounds.T)
    for _ in range(MOST_ROUNDS):
        found = optimize.minimize(cost, point, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-5, "ftol": 1e-7})
        # The likelihood is flat where a variance is negligible, and a gradient never leads back from there. So try
        # each variance at every power of ten, as the paper's grid does.
        point = found.x
        for i, (least, most) in enumerate(ranges):
            trials = np.tile(point, (int(most - least) + 1, 1))
            trials[1:, i] = np.arange(least, most)
            point = min(trials, key=cost)
        if (found.fun - cost(point)) * len(known) < WORTHWHILE:
            break
    return Fitted(model, layout, _parameters(model, point), -cost(point) * len(known))
