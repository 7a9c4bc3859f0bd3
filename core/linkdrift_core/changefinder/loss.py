"""What every form of SDAR shares: its guards, its log loss and the moving mean between the stages."""

import math

from linkdrift_core.arrays import Floats
from linkdrift_core.jit import lean_kernel

# Added to each variance as a share of itself, so that metrics in exact proportion leave a matrix that can be inverted.
RIDGE = 1e-6
# A change below a millionth of the level is rounding. Being a share, this floor under the variance has no unit.
RESOLUTION = 1e-6
# The floor for a series of zeros, and the largest value taken in. Products of four variances stay inside a float.
LEAST_VARIANCE = 1e-60
LARGEST_VALUE = 1e30
# Log losses are in nats whatever the data's unit, and a hundredth of a nat is no change.
LEAST_LOSS_VARIANCE = 1e-4
# Beyond 20 standard deviations the loss grows as a logarithm. Else an idle link's first burst would deafen the second
# stage for thousands of points.
TEMPER_FROM = 20.0**2
# Points that a stage takes in before it is asked for a score: enough for a rough variance.
SETTLE = 10

_LOG_TWO_PI = math.log(2 * math.pi)


@lean_kernel
def bounded(value: float) -> float:
    return min(max(value, -LARGEST_VALUE), LARGEST_VALUE)


@lean_kernel
def variance_floor(level: float, value: float, least: float) -> float:
    return max(RESOLUTION**2 * (level * level + value * value), least)


@lean_kernel
def log_loss(dimensions: int, log_determinant: float, squared_distance: float) -> float:
    if squared_distance > TEMPER_FROM:
        squared_distance = TEMPER_FROM * (1 + math.log(squared_distance / TEMPER_FROM))
    return 0.5 * (dimensions * _LOG_TWO_PI + log_determinant + squared_distance)


@lean_kernel
def moving_mean(ring: Floats, earlier: int, value: float) -> float:
    """Put a value in a ring that has had `earlier` values, and return the mean of those it holds."""
    ring[earlier % len(ring)] = value
    total = 0.0
    for i in range(len(ring)):
        total += ring[i]
    return total / min(earlier + 1, len(ring))
