"""Exact fractional Gaussian noise, by circulant embedding (Davies and Harte)."""

import numpy as np
from scipy import fft

from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError
from linkdrift_core.longmemory.fgn import fgn_autocorrelation

Seed = int | np.random.Generator | None


def fgn(points: int, hurst: float, seed: Seed = None, *, series: int | None = None) -> Floats:
    """Noise of mean 0 and variance 1, of shape (points,), or (points, series) with independent columns.

    >>> fgn(1000, 0.8, seed=1, series=3).shape
    (1000, 3)
    """
    if points < 1 or (series is not None and series < 1):
        raise InputError("a simulation needs at least one point and one series")
    half = fft.next_fast_len(points)
    row = fgn_autocorrelation(np.arange(half + 1), hurst)
    # For fGn the circulant's eigenvalues are never negative, but for rounding.
    amplitude = np.sqrt(np.maximum(fft.fft(np.concatenate([row, row[-2:0:-1]])).real, 0) / (2 * half))
    random = np.random.default_rng(seed)
    noise = np.empty((points, series or 1))
    for column in range(0, noise.shape[1], 2):
        # The real and the imaginary part are two independent samples.
        pair = fft.fft(amplitude * random.standard_normal(4 * half).view(complex))[:points]
        noise[:, column : column + 2] = pair.view(float).reshape(-1, 2)[:, : noise.shape[1] - column]
    return noise if series else noise[:, 0]
