"""The whole state of one series. All zeros is a new one."""

import numpy as np

from linkdrift_core.calibration import TAILS
from linkdrift_core.detection.channel import CHANNEL
from linkdrift_core.detection.idleness import IDLENESS
from linkdrift_core.detection.reading import READING
from linkdrift_core.detection.record import RANGE
from linkdrift_core.detection.routine import ROUTINE
from linkdrift_core.detection.texture import MOVEMENT
from linkdrift_core.longmemory.chart import EWMA_CHART
from linkdrift_core.seasonal.online import BASELINE

EPISODE = np.dtype(
    [
        ("start", "<i8"),
        ("end", "<i8"),  # of the last one
        ("points", "<i4"),
        ("calm", "<i4"),  # ordinary points in a row
        ("grave", "<i4"),  # points in a row with most of the traffic lost
        ("score", "<f4"),  # the highest so far
        ("anchor", "<f4"),  # the deviation before it began
        ("size", "<f4"),  # how far from that the series has gone
        ("level", "<f4"),  # the recent mean deviation
        ("wariness", "u1"),  # how many calm spells it takes to end it
        ("active", "?"),
        ("critical", "?"),
        ("armed", "?"),  # the point before would have raised one, but for a second look
        ("accepted", "?"),  # the operator knows that the link is full
        ("kind", "u1"),
        ("reason", "u1"),
        ("side", "u1"),
        ("evidence", "u1"),
    ],
    align=True,
)

LINK = np.dtype(
    [
        ("now", READING),
        ("episode", EPISODE),
        ("full", EPISODE),  # of saturation
        ("idleness", IDLENESS),
        ("former", "<f8"),  # the trend before the last lasting change
        ("former_until", "<i8"),
        ("carry", "<f4"),  # a move of the trend that the network is shown slowly
        ("accepted", "<f4"),  # the kriging residual of that move, which fades with it
        ("explained", "<f4"),  # what the other links last explained of the deviation
        ("drift", "<f4"),  # excesses, beside the channels' own
        ("texture", "<f4"),
        ("flow", "<f4"),  # of the flow in which it is the link that changed most
        ("flow_side", "u1"),
        ("sudden", "<f4"),
        ("beyond", "<f4"),  # the share of its range by which the rate breaks a record; negative for a low
        ("well_beyond", "<f4"),  # and what is left of that after its usual noise
        ("drift_seen", "<i8"),
        ("drift_tails", TAILS),
        ("band", "<f4", 2),  # by side, in sizes of an innovation
        ("extremes", RANGE),
        ("own", CHANNEL),
        ("kriged", CHANNEL),
        ("chart", EWMA_CHART),
        ("movement", MOVEMENT),
        ("baseline", BASELINE),
        ("routine", ROUTINE),
    ],
    align=True,
)
