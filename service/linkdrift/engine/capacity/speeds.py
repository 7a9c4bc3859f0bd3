"""Each series' capacity and what counts as full, in bytes per second."""

import numpy as np

from linkdrift.engine.series.scoring import Scoring
from linkdrift_core.arrays import Floats, Ints


def capacities(scoring: Scoring, rows: Ints, default: float) -> Floats:
    """`default` where it is unknown, or where the traffic has refuted what the device says."""
    speeds = scoring.registry.grid["speed"]
    is_refuted = speeds["wrong"][rows] & ~speeds["configured"][rows]
    stated = scoring.registry.setups["capacity"][rows].astype(float)
    return np.where(is_refuted | (stated == 0), default, stated)


def saturations(scoring: Scoring, rows: Ints) -> Floats:
    by_tuning = np.array([tuning.saturation for tuning in scoring.plans.tunings])
    return by_tuning[scoring.registry.info["tuning"][rows]]
