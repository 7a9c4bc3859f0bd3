"""A daily or weekly cycle, which must come out before H is estimated: it would pass for memory."""

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core._series import bridged, varying_series
from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError

NEIGHBOURS = 20  # frequencies against which each harmonic is judged
# In noise a periodogram's value is exponential, and tops 30 times such a median less than once in 10,000 tries.
STANDS_OUT = 30.0


def find_cycle(values: ArrayLike, period: int) -> Floats:
    """One period of the series' cycle, from its first point and with mean zero; all zeros if none shows twice.

    Only the harmonics that stand out from the spectrum around them are kept, so that removing the cycle leaves the
    noise's own spectrum as it was.

    >>> wave = np.tile([3.0, 0, -3, 0], 500) + np.random.default_rng(0).normal(size=2000)
    >>> (find_cycle(wave, 4).round() + 0).tolist()
    [3.0, 0.0, -3.0, 0.0]
    """
    if period < 2:
        raise InputError(f"a cycle needs a period of at least 2 points, not {period}")
    series = varying_series(values, 2)
    if np.sum(~np.isnan(series)) < 2 * period:
        return np.zeros(period)
    whole = np.full((-(-len(series) // period), period), np.nan)
    whole.flat[: len(series)] = series - np.nanmean(series)
    whole = whole[~np.isnan(whole).all(axis=1)]
    cycles = len(whole)
    # A line across a long gap would flatten the cycle, so bridge only what the mean cycle leaves.
    counts = np.sum(~np.isnan(whole), axis=0)
    mean_cycle = bridged(np.nansum(whole, axis=0) / np.where(counts, counts, np.nan))
    spectrum = np.fft.rfft(bridged((whole - mean_cycle).ravel()) + np.tile(mean_cycle, cycles))
    # Long memory makes the spectrum fall about as 1/f; levelling it keeps the slowest harmonic from standing out.
    power = np.abs(spectrum) ** 2 * np.arange(len(spectrum))

    harmonics = np.arange(0, len(spectrum), cycles)
    others = np.flatnonzero(np.arange(len(spectrum)) % cycles)
    width = min(NEIGHBOURS, len(others))
    first = (np.searchsorted(others, harmonics) - width // 2).clip(0, len(others) - width)
    around = np.median(power[others[first[:, None] + np.arange(width)]], axis=1)
    # Filling the gaps with the mean cycle made its own noise louder, by this much.
    kept = power[harmonics] > STANDS_OUT * around * (whole.size / counts.sum()) ** 2
    kept[0] = False
    return np.fft.irfft(spectrum[harmonics] * kept, period) / cycles
