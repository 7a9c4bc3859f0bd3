"""The check that every bank's `update` makes, since its kernel checks no index."""

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core.arrays import Ints
from linkdrift_core.errors import InputError


def checked_rows(rows: ArrayLike | None, points: int, series: int) -> Ints:
    """The series of each point. With no rows, a bank of one takes all points in turn, and any other one per series."""
    if rows is None:
        if series > 1 and points != series:
            raise InputError(f"{points} values for {series} series: give one each, or say which with `rows`")
        return np.arange(points) if series > 1 else np.zeros(points, np.int64)
    chosen = np.asarray(rows)
    if chosen.shape != (points,):
        raise InputError(f"`rows` must name a series for each of the {points} values")
    if points and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= series):
        raise InputError(f"`rows` must be whole numbers from 0 to {series - 1}")
    return chosen.astype(np.int64)
