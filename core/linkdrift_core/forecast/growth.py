"""Steady growth or decline: too slow to show in errors hours ahead, yet what fills a link in the end."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from linkdrift_core.arrays import Floats
from linkdrift_core.forecast.model import History

# The line is fitted to the means of blocks, which are nearly independent where single values are not.
_FEWEST_BLOCKS, _MOST_BLOCKS = 6, 12
# A slope counts for nothing up to this many standard errors, and in full far beyond. Long memory fakes small ones.
_DOUBT = 6.0
# A falling line stops at this share of the mean level, short of zero.
_FLOOR = 0.05


@dataclass(frozen=True)
class Growth:
    """A straight line in the series' own unit, which gives offsets on the models' scale."""

    slope: float  # per cell; on a logarithmic scale, as a share of the mean level
    middle: float
    until: float  # the cell at which it levels off
    logarithmic: bool

    @classmethod
    def fit(cls, history: History, level: Floats, logarithmic: bool) -> Self:
        count = len(history)
        days = count // history.periods[0] if history.periods else _MOST_BLOCKS
        blocks = min(count, int(np.clip(days, _FEWEST_BLOCKS, _MOST_BLOCKS)))
        heights = np.exp(level - level.max()) / np.exp(level - level.max()).mean() if logarithmic else level
        x, y = ([part.mean() for part in np.array_split(whole, blocks)] for whole in (np.arange(count), heights))
        slope = 0.0
        if np.ptp(y) > 1e-9:
            dx, dy = x - np.mean(x), y - np.mean(y)
            fitted = dx @ dy / (dx @ dx)
            error = np.sqrt(np.sum((dy - fitted * dx) ** 2) / max(blocks - 2, 1) / (dx @ dx))
            if abs(fitted) > _DOUBT * error:
                slope = fitted * (1 - (_DOUBT * error / fitted) ** 4)
        # Within two days a slope may be only the time of day, so it is followed for as long as it was seen.
        return cls(slope, (count - 1) / 2, np.inf if history.periods else 2 * count, logarithmic)

    def at(self, cells: Floats) -> Floats:
        rise = self.slope * (np.minimum(cells, self.until) - self.middle)
        return np.log(np.maximum(1 + rise, _FLOOR)) if self.logarithmic else rise
