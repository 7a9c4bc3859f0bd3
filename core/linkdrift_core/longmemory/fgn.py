"""Fractional Gaussian noise: its autocorrelation, and the best linear prediction from its last points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_toeplitz

from linkdrift_core._series import varying_series
from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError


class FgnPredictor(NamedTuple):
    coefficients: Floats  # for the last points less their mean, the newest first
    error_variance: float  # as a share of the series' variance


class FgnPrediction(NamedTuple):
    """One entry per step ahead."""

    expected: Floats
    sd: Floats


def check_hurst(hurst: float) -> None:
    if not 0 < hurst < 1:
        raise InputError(f"the Hurst exponent must be between 0 and 1, not {hurst:g}")


def _check_reach(steps: int, memory: int) -> None:
    if steps < 1 or memory < 1:
        raise InputError("a prediction needs at least one step ahead and one point of memory")


def fgn_autocorrelation(lags: ArrayLike, hurst: float) -> Floats:
    """`ρ(k) = ½ (|k+1|^2H − 2|k|^2H + |k−1|^2H)` at each lag.

    >>> fgn_autocorrelation([0, 1], 0.8).round(4).tolist()
    [1.0, 0.5157]
    """
    check_hurst(hurst)
    k, power = np.abs(np.asarray(lags, dtype=float)), 2 * hurst
    near = 0.5 * ((k + 1) ** power - 2 * k**power + np.abs(k - 1) ** power)
    # At long lags the three powers cancel to rounding noise, so take k^2H out first.
    step = 1 / np.maximum(k, 2)
    far = 0.5 * k**power * (np.expm1(power * np.log1p(step)) + np.expm1(power * np.log1p(-step)))
    return np.where(k < 2, near, far)


def fgn_predictor(hurst: float, steps: int = 1, memory: int = 10) -> FgnPredictor:
    """The weights that predict `steps` ahead from the last `memory` points, and the error that they leave.

    >>> round(fgn_predictor(0.8).error_variance, 5)
    0.69935
    """
    _check_reach(steps, memory)
    lags = np.arange(memory)
    ahead = fgn_autocorrelation(lags + steps, hurst)
    coefficients = solve_toeplitz(fgn_autocorrelation(lags, hurst), ahead)
    return FgnPredictor(coefficients, float(1 - coefficients @ ahead))


def predict_fgn(values: ArrayLike, hurst: float, steps: int, memory: int = 10) -> FgnPrediction:
    """Predict each of the next `steps` points from the last `memory` known ones, wherever the gaps leave them.

    >>> predict_fgn([3.0, 1, 3, 1], 0.5, steps=2).expected.round(9).tolist()  # independent noise: its mean
    [2.0, 2.0]
    """
    _check_reach(steps, memory)
    series = varying_series(values, 2)
    mean, sd = np.nanmean(series), np.nanstd(series)
    last = np.flatnonzero(~np.isnan(series))[-memory:]
    ahead = fgn_autocorrelation(np.arange(len(series), len(series) + steps) - last[:, None], hurst)
    weights = np.linalg.solve(fgn_autocorrelation(last - last[:, None], hurst), ahead)
    return FgnPrediction(mean + (series[last] - mean) @ weights, sd * np.sqrt(1 - (weights * ahead).sum(axis=0)))
