"""What is known about a series' newest point."""

import numpy as np

from linkdrift_core.constants import Derived

# The two sides of the usual level, and the sign of a deviation to each.
ABOVE, BELOW = range(2)
SIGNS = (1, -1)

# A signature is the kind of evidence that a score rests on. The codes are stored. The first four are changes of level,
# by time scale: one point, a few points, an hour, and a slow drift. The others are a change in how the series
# fluctuates, any other sudden move, a fall to zero, and a burst on a series that is mostly zero.
JUMP, SHORT, LONG, DRIFT, DYNAMICS, SUDDEN, STOP, BURST = range(8)
TIME_SCALES: Derived[int] = DRIFT + 1

NEWEST_POINT = np.dtype(
    [
        # Given.
        ("time", "<i8"),  # milliseconds
        ("slot", "<i8"),  # the number of its interval on the time grid
        ("rate", "<f8"),
        ("capacity", "<f4"),  # 0 where unknown
        ("muted", "?"),  # inside a silence
        ("shut", "?"),  # the port is shut on purpose
        ("port_down", "?"),  # the device says that the port has gone down
        ("has_status", "?"),  # a fall waits for the next point, as the port's status may yet explain it
        ("too_fast", "?"),  # for its capacity
        ("basis", "u1"),  # what the rate rests on
        # For the operator. NaN is not known yet.
        ("expected", "<f4"),
        ("lower", "<f4"),
        ("upper", "<f4"),
        ("score", "<f4"),
        ("trend", "<f4"),
        ("weekly", "<f4"),
        ("daily", "<f4"),
        # For the detectors and the episodes.
        ("usual", "<f4"),  # the rate of an ordinary day at this time
        ("log_rate", "<f8"),
        ("deviation", "<f4"),  # the logged rate less the usual one
        ("residual", "<f4"),  # the part of the deviation that the other links do not explain
        ("trust", "<f4"),  # in the usual rate, from 0 to 1
        ("side", "u1"),
        ("signature", "u1"),
        ("pair_index", "u1"),  # 1 for the packets of a link whose bytes are modelled with them, else 0
        ("modelled", "?"),  # whether the baseline saw this point; it skips the zeros of an outage
        ("learning", "?"),  # not inside a silence, or on a shut port
    ],
    align=True,
)
