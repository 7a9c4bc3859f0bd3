"""The three steps in one, for a series that is at hand whole."""

import numpy as np

from linkdrift_core.arrays import Floats, Ints, Struct
from linkdrift_core.capacity.days import daily_peaks
from linkdrift_core.capacity.fill import fill_days
from linkdrift_core.capacity.trend import fit_trends


def series_fill(times: Ints, rates: Floats, step: int, threshold: float) -> tuple[Struct, int]:
    """Its FILL, and the day from which that counts. Times are in milliseconds."""
    daily = daily_peaks(times, rates, step)
    return fill_days(fit_trends(daily["peaks"]), np.array([threshold]))[0], int(daily["last_day"][0])
