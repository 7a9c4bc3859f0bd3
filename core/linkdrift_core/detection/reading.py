"""What is known about a series' newest interval."""

import numpy as np

from linkdrift_core.detection.plan import DETECTORS

READING = np.dtype(
    [
        ("time", "<i8"),
        ("rate", "<f8"),
        ("expected", "<f4"),
        ("lower", "<f4"),
        ("upper", "<f4"),
        ("score", "<f4"),
        ("detectors", "<f4", len(DETECTORS)),
        ("trend", "<f4"),
        ("weekly", "<f4"),
        ("daily", "<f4"),
        ("chart", "<f4"),
        ("chart_limit", "<f4"),
        ("hurst", "<f4"),
        ("capacity", "<f4"),
        ("side", "i1"),
        ("muted", "?"),  # inside a silence, or shut on purpose
        ("down", "?"),  # the device says that the port is down
        ("has_status", "?"),  # the device says whether the port is shut on purpose
    ],
    align=True,
)
