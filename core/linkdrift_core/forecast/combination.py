"""Weights that join several forecasts of the same values.

Each rule takes the forecasts (a row per case, oldest first; a column per model) and the actual values.
It returns an intercept, then a weight per model.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from linkdrift_core.arrays import Floats

# Directions in which the forecasts differ by less than this share are noise, and get no weight.
_RANK_TOLERANCE = 1e-3
# A week or two holds few independent errors of twelve hours, so plain least squares chases luck.
_PULL = 0.05
# The oldest case counts an eighth as much as the newest: which model is best changes with holidays and terms.
_HALVINGS = 3


def average(forecasts: Floats, actual: Floats) -> Floats:
    models = forecasts.shape[1]
    return np.append(0.0, np.full(models, 1 / models))


def ols(forecasts: Floats, actual: Floats) -> Floats:
    """Regress the actual values on the forecasts."""
    centre = forecasts.mean(axis=0)
    weights = _nearest_to_equal(forecasts - centre, actual - actual.mean() - (forecasts - centre).mean(axis=1))
    return np.append(actual.mean() - centre @ weights, weights)


def erls(forecasts: Floats, actual: Floats) -> Floats:
    """Equality-restricted least squares: no intercept, and weights that sum to one."""
    mean = forecasts.mean(axis=1)
    return np.append(0.0, _nearest_to_equal(forecasts - mean[:, None], actual - mean))


def mse_based(forecasts: Floats, actual: Floats) -> Floats:
    """w_i = (M − MSE_i) / ((n−1) M), where M is the sum of the n mean squared errors."""
    mse = np.mean((forecasts - actual[:, None]) ** 2, axis=0)
    if not mse.any():
        return average(forecasts, actual)
    return np.append(0.0, (mse.sum() - mse) / ((len(mse) - 1) * mse.sum()))


def cautious_erls(forecasts: Floats, actual: Floats) -> Floats:
    """ERLS with no negative weight, a pull towards equal ones, and most regard for the last cases."""
    recency = 0.5 ** np.linspace(_HALVINGS, 0, len(actual))
    errors = forecasts - actual[:, None]
    products = (errors.T * recency) @ errors
    if not products.any():
        return average(forecasts, actual)
    # Minimising w'Pw with Σw = 1 and w ≥ 0 is, up to scale, minimising |L'w − L⁻¹1| with w ≥ 0, where P = LL'.
    root = np.linalg.cholesky(products / products.diagonal().mean() + _PULL * np.eye(len(products)))
    weights = nnls(root.T, np.linalg.solve(root, np.ones(len(root))))[0]
    return np.append(0.0, weights / weights.sum())


def _nearest_to_equal(design: Floats, left_by_average: Floats) -> Floats:
    """Solved as a change from equal weights, which therefore stand where the data cannot tell the models apart."""
    if np.abs(design).max() < 1e-9:
        return np.full(design.shape[1], 1 / design.shape[1])
    return 1 / design.shape[1] + np.linalg.lstsq(design, left_by_average, rcond=_RANK_TOLERANCE)[0]


RULES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "auto": cautious_erls,
    "average": average,
    "ols": ols,
    "erls": erls,
    "mse": mse_based,
}
