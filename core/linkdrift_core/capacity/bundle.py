"""A bundle's daily peaks from its members'. Rows are members on the same days, and each bundle's begin at `starts`."""

import numpy as np

from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.constants import Tuned

_IDLE: Tuned[float] = 0.01  # of the busiest member's peak
_MISSED_DAYS: Tuned[int] = 2  # a member that has had no peak for longer is gone


def summed_peaks(peaks: Floats, starts: Ints) -> Floats:
    """Members share one load and so peak together. Where they do not, the sum errs on the safe side.

    A member counts as zero before its first day, so the sum runs on smoothly when one joins. It does so too after its
    last, once it is gone. Any other day that a member lacks is unknown.
    """
    known = np.isfinite(peaks)
    has_begun, goes_on = np.logical_or.accumulate(known, axis=1), np.logical_or.accumulate(known[:, ::-1], axis=1)
    is_absent = ~has_begun | (~goes_on[:, ::-1] & ~goes_on[:, _MISSED_DAYS, None])
    sums = np.add.reduceat(np.where(is_absent, 0, peaks), starts)
    return np.where(np.logical_or.reduceat(known, starts), sums, np.nan)


def in_service(peaks: Floats, starts: Ints) -> Bools:
    """A member that is gone, or that stood idle on the last day while others worked, is no spare capacity."""
    sizes = np.diff(starts, append=len(peaks))
    busiest = np.repeat(np.fmax.reduceat(peaks[:, -1], starts), sizes)
    is_gone = np.isnan(peaks[:, -1 - _MISSED_DAYS :]).all(axis=1) & np.isfinite(peaks).any(axis=1)
    return ~is_gone & ~(peaks[:, -1] < _IDLE * busiest)
