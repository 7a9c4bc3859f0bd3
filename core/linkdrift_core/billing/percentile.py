"""The 95th percentile as carriers take it: the highest twentieth of the samples is free, and the next is billed."""

import numpy as np

from linkdrift_core.arrays import Floats
from linkdrift_core.constants import MINUTE_SECONDS, SECOND_MS, Derived

SAMPLE_MS: Derived[int] = 5 * MINUTE_SECONDS * SECOND_MS


def free_samples(count: int) -> int:
    """`n - ceil(0.95 n)`, in whole numbers so that no rounding moves the rank."""
    return count // 20


def percentile(samples: Floats) -> float:
    """By nearest rank, of the samples that are not NaN; NaN if there are none.

    >>> percentile(np.arange(1.0, 101.0))
    95.0
    """
    known = samples[~np.isnan(samples)]
    rank = len(known) - free_samples(len(known)) - 1
    return float(np.partition(known, rank)[rank]) if len(known) else np.nan
