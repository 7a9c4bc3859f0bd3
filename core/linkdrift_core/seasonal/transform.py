"""The Box-Cox transform, which makes the parts of a series add up."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError

# Added to a series that touches zero, as a share of its mean: an idle hour is then low, and not infinitely so.
ZERO_SHIFT = 0.01


@dataclass(frozen=True)
class BoxCox:
    """`(u^power − 1) / power`, or `log u` at power 0, where `u = (value + shift) / scale`.

    The scale is the geometric mean. That takes the unit out, and makes likelihoods comparable between powers.
    """

    power: float
    shift: float
    scale: float

    @staticmethod
    def suited_to(values: Floats, power: float) -> "BoxCox":
        if not 0 <= power <= 1:
            raise InputError(f"the Box-Cox power must be from 0 (the logarithm) to 1 (no transform), not {power:g}")
        least = np.nanmin(values)
        if least < 0:
            if power != 1:
                raise InputError("the series has negative values, so the Box-Cox power can only be 1")
            return BoxCox(1.0, 0.0, float(np.nanmean(np.abs(values))))
        shift = ZERO_SHIFT * float(np.nanmean(values)) if least == 0 else 0.0
        return BoxCox(float(power), shift, float(np.exp(np.nanmean(np.log(values + shift)))))

    def apply(self, values: Floats) -> Floats:
        ratio = (values + self.shift) / self.scale
        return ratio - 1 if self.power == 1 else special.boxcox(ratio, self.power)

    def invert(self, values: Floats) -> Floats:
        if self.power == 1:
            return (values + 1) * self.scale - self.shift
        reachable = np.maximum(values, -1 / self.power) if self.power else values
        return np.maximum(special.inv_boxcox(reachable, self.power) * self.scale - self.shift, 0)
