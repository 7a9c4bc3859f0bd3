"""Whether what a model leaves over is Gaussian white noise, as it assumes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from linkdrift_core.arrays import Floats

CLASSES = 10  # as in the paper's χ² test
LAGS = 24  # a day


@dataclass(frozen=True)
class Diagnostics:
    """A small p says that the assumption fails."""

    normality: float  # Pearson's χ² over ten equally likely classes, with 7 degrees of freedom
    normality_p: float
    autocorrelation: Floats  # from lag 1
    ljung_box: float  # over those lags
    ljung_box_p: float


def diagnose(innovations: Floats) -> Diagnostics:
    """NaN is a gap."""
    known = ~np.isnan(innovations)
    count = known.sum()
    centred = np.where(known, innovations - np.nanmean(innovations), 0.0)
    scores = centred / (np.sqrt(centred @ centred / count) or 1.0)
    classes = np.searchsorted(special.ndtri(np.arange(1, CLASSES) / CLASSES), scores[known])
    normality = float(np.var(np.bincount(classes, minlength=CLASSES)) * CLASSES**2 / count)

    lags = range(1, LAGS + 1)
    autocorrelation = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / count
    pairs = np.array([max(np.sum(known[lag:] & known[:-lag]), 1) for lag in lags])
    ljung_box = float(count * (count + 2) * np.sum(autocorrelation**2 / pairs))
    return Diagnostics(
        normality,
        float(special.chdtrc(CLASSES - 3, normality)),
        autocorrelation,
        ljung_box,
        float(special.chdtrc(LAGS, ljung_box)),
    )
