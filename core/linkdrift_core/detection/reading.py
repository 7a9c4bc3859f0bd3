"""What is known about a series' newest interval."""

import numpy as np

from linkdrift_core.detection.plan import DETECTORS

UP, DOWN = 0, 1  # the two sides on which a series can stray
# What a score can rest on: a channel's three time scales, the chart, ChangeFinder, the particle filter, a fall to
# zero, and a burst on a series that is mostly zero.
JUMP, SHORT, LONG, DRIFT, TEXTURE, SUDDEN, STOP, BURST = range(8)

READING = np.dtype(
    [
        # Set by the caller.
        ("time", "<i8"),  # milliseconds
        ("slot", "<i8"),
        ("rate", "<f8"),
        ("capacity", "<f4"),  # 0 where unknown
        ("muted", "?"),  # inside a silence
        ("shut", "?"),  # the port is shut on purpose
        ("down", "?"),  # the device says that the port has gone down
        ("has_status", "?"),  # the device says whether the port is shut
        # For the operator. NaN is not known yet.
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
        # For the network and the episodes.
        ("value", "<f8"),  # the logged rate
        ("usual", "<f4"),  # the rate of an ordinary day at this time
        ("deviation", "<f4"),  # from it, in logarithms
        ("kriged", "<f4"),  # the part of that which the other links do not explain
        ("trust", "<f4"),  # in the usual rate, from 0 to 1
        ("side", "u1"),
        ("evidence", "u1"),  # which kind of it counts most
        ("modelled", "?"),  # whether the detectors saw this point; they skip the zeros of an outage
        ("learning", "?"),
    ],
    align=True,
)
