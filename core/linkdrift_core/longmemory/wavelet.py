"""The Abry-Veitch estimate of the Hurst exponent of a whole series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from linkdrift_core._series import bridged, varying_series
from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.errors import InputError
from linkdrift_core.longmemory.online import HIGH_PASS, LEAST_DETAILS, LOW_PASS

LEAST_POINTS = 64  # three octaves
# In a sampled series the finest octaves lie off the line. The fit starts at the coarsest of these that still has this
# many details: a long series can afford to lose the bias, and a short one needs the precision.
FIRST_OCTAVES = (3, 2)
AMPLE_DETAILS = 128
# A line across a gap is too smooth, so a detail is dropped if more than this share of what it sums was missing.
MOST_MISSING = 0.3
_ROUNDING = 1e-24  # as a share of the variance: less energy than this is none
_Z95 = 1.96


@dataclass(frozen=True)
class HurstEstimate:
    """H with its 95 % interval, and the log-scale diagram: the arrays have one entry per octave."""

    hurst: float
    lower: float
    upper: float
    fit_p: float  # the chance of so poor a fit to a line, were the series fGn
    octaves: Ints
    details: Ints
    log_energy: Floats  # log2 of the mean squared detail, corrected for bias
    log_energy_sd: Floats
    line: Floats
    used: Bools


def _details(series: Floats) -> Iterator[Floats]:
    """Each octave's details, the finest first, without those that lean on a gap."""
    smooth, missing = bridged(series), np.isnan(series).astype(float)
    reach = np.full(len(LOW_PASS), 1 / len(LOW_PASS))
    while len(smooth) >= len(LOW_PASS):
        detail = np.correlate(smooth, HIGH_PASS)[::2]
        smooth, missing = np.correlate(smooth, LOW_PASS)[::2], np.correlate(missing, reach)[::2]
        yield detail[missing <= MOST_MISSING]


def _chosen(octaves: Ints, details: Ints, wanted: tuple[int, int] | None) -> Bools:
    if wanted is None:
        ample = (first for first in FIRST_OCTAVES if np.any((octaves >= first) & (details >= AMPLE_DETAILS)))
        first = next(ample, FIRST_OCTAVES[-1] if np.sum(octaves >= FIRST_OCTAVES[-1]) >= 3 else 1)
        return octaves >= first
    used = (octaves >= wanted[0]) & (octaves <= wanted[1])
    if used.sum() < 2:
        raise InputError(f"a slope needs two octaves, and this series has {octaves[0]} to {octaves[-1]}")
    return used


def estimate_hurst(values: ArrayLike, octaves: tuple[int, int] | None = None) -> HurstEstimate:
    """Regress log2 of the mean squared wavelet detail on the octave; the slope is `2H − 1`.

    NaN is a gap. A level or a straight trend does no harm, but a cycle does: see `find_cycle`. `octaves` are the first
    and last to fit, where octave j spans 2^j points. An H of 1 or more says that the series is not stationary.

    >>> round(estimate_hurst(np.random.default_rng(0).normal(size=100_000)).hurst, 1)
    0.5
    """
    series = varying_series(values, LEAST_POINTS)
    series -= np.nanmean(series)
    least_energy = _ROUNDING * np.nanvar(series)
    table = [(j, len(d), np.mean(d**2)) for j, d in enumerate(_details(series), 1) if len(d) >= LEAST_DETAILS]
    if len(table) < 3:
        raise InputError("the series has too many gaps: fewer than three octaves can be measured")
    table = [entry for entry in table if entry[2] > least_energy]
    if len(table) < 3:
        raise InputError("the series is a straight line or a bare pattern, with no noise to measure")
    octave, count, energy = map(np.array, zip(*table, strict=True))
    used = _chosen(octave, count, octaves)

    # The mean and variance of the logarithm of a χ² with `count` degrees of freedom.
    log_energy = np.log2(energy) - special.digamma(count / 2) / np.log(2) + np.log2(count / 2)
    sd = np.sqrt(special.polygamma(1, count / 2)) / np.log(2)
    weight = used / sd**2
    centred = octave - np.average(octave, weights=weight)
    information = weight @ centred**2
    slope = weight @ (centred * log_energy) / information
    line = np.average(log_energy, weights=weight) + slope * centred

    # Real traffic scatters about the line more than Gaussian noise does, and the interval widens to match.
    misfit, freedom = weight @ (log_energy - line) ** 2, used.sum() - 2
    margin = _Z95 / 2 * np.sqrt(max(1, misfit / max(freedom, 1)) / information)
    fit_p = float(special.chdtrc(freedom, misfit)) if freedom else 1.0
    hurst = float(slope + 1) / 2
    return HurstEstimate(
        hurst, float(hurst - margin), float(hurst + margin), fit_p, octave, count, log_energy, sd, line, used
    )
