"""What single points say at once, a poll or two before any rate shows it."""

from enum import IntEnum

import numpy as np


class Upset(IntEnum):
    SHUT = 0
    DOWN = 1
    COUNT_RESET = 2


# `before` is the time of the last reading of a count that has begun anew.
UPSET = np.dtype([("before", "<i8"), ("time", "<i8"), ("row", "<i4"), ("what", "u1")], align=True)
