"""Guralnik and Srivastava's incremental change detector, with a straight line as each stretch's polynomial."""

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.jit import kernel, lean_kernel


@lean_kernel
def _line_error(sums: Floats, start: int, end: int) -> float:
    """The squared error about the best line, from the running sums of y, t·y and y²."""
    count, total = float(end - start), sums[end, 0] - sums[start, 0]
    moment = sums[end, 1] - sums[start, 1] - total * (start + end - 1) / 2
    return sums[end, 2] - sums[start, 2] - total**2 / count - 12 * moment**2 / (count**3 - count)


@kernel
def guralnik_srivastava(values: Floats, share: float, shortest: int) -> Ints:
    """A row for each change: when it was declared, and where the new stretch begins.

    After each point, the stretch since the last change is split where that lowers the squared error most, into two of
    at least `shortest` points. A fall of more than `share` of the error is a change. Trying every split at every point
    is what makes the cost quadratic.
    """
    sums, changes = np.zeros((len(values) + 1, 3)), np.zeros((len(values), 2), np.int64)
    start = found = 0
    for now in range(len(values)):
        end, value = now + 1, values[now] - values[0]
        sums[end, 0] = sums[now, 0] + value
        sums[end, 1] = sums[now, 1] + now * value
        sums[end, 2] = sums[now, 2] + value * value
        least, place = np.inf, 0
        for split in range(start + shortest, end - shortest + 1):
            error = _line_error(sums, start, split) + _line_error(sums, split, end)
            if error < least:
                least, place = error, split
        if least < (1 - share) * _line_error(sums, start, end):
            changes[found, 0], changes[found, 1] = now, place
            start, found = place, found + 1
    return changes[:found]
