"""The constants that the kernels read, worked out once from a step and a user's settings."""

import math
from collections.abc import Collection

import numpy as np

from linkdrift_core._arrays import Record

DETECTORS = ("seasonal", "kriging", "ewma", "changefinder", "flow", "particle")
SEASONAL, KRIGING, EWMA, CHANGEFINDER, FLOW, PARTICLE = range(len(DETECTORS))

PLAN = np.dtype(
    [("step", "<f8"), ("threshold", "<f8"), ("saturation", "<f8"), ("drops", "?"), ("rises", "?"), ("faults", "?")],
    align=True,
)


def make_plan(
    step: float,
    *,
    budget: float,
    drops: bool,
    rises: bool,
    min_change: float,
    min_change_rate: float,
    saturation: float,
    detectors: Collection[str],
    ar_memory: float,
    trend_drift: float,
    weekly: bool,
    faults: bool,
) -> Record:
    return np.array([(step, 6 - math.log(budget), saturation, drops, rises, faults)], PLAN)[0]
