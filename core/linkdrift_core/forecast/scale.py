"""The scale that the models work on. On a logarithmic one, seasons and intervals grow with the level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from linkdrift_core.arrays import Bools, Floats

# Added before the logarithm, as a share of the usual level, so that an idle moment is not minus infinity.
_OFFSET = 0.1
_IDLE = 0.01
# No forecast exceeds the usual level by more than e to this power, so none overflows.
_MAX_LOG = 40.0


@dataclass(frozen=True)
class Scale:
    unit: float
    logarithmic: bool  # false for a series that goes below zero

    @classmethod
    def of(cls, values: Floats) -> Self:
        sizes = np.abs(values[np.isfinite(values)])
        # The second quantile is the level of a link that idles but for a nightly job.
        usual = float(np.max(np.quantile(sizes[sizes > 0], [0.75, 0.98]) * [1, 0.25])) if sizes.any() else 1.0
        return cls(usual, bool(np.nanmin(values) >= 0))

    def forward(self, values: Floats) -> Floats:
        return np.log(values / self.unit + _OFFSET) if self.logarithmic else values / self.unit

    def back(self, values: Floats) -> Floats:
        if self.logarithmic:
            values = np.maximum(np.exp(np.minimum(values, _MAX_LOG)) - _OFFSET, 0)
        return self.unit * values.round(12)  # so that a constant series comes back exactly

    def idle(self, values: Floats) -> Bools:
        """Where next to nothing was carried."""
        return (values <= _IDLE * self.unit) & self.logarithmic
