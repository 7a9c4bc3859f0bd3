"""The grid's state, and its codes for points and faults."""

from enum import IntEnum

import numpy as np

# One series. All zeros is a new one. Times and spans are in milliseconds, rates per second.
GRID = np.dtype(
    [
        # Set by the engine.
        ("capacity", "<f8"),  # bytes per second; 0 if unknown
        ("fixed_step", "<i4"),  # 0 to infer it
        ("zero_fill", "u1"),  # missed intervals count as zero
        ("sparse", "u1"),  # mostly zero, like errors
        # The sender of an HA pair whose points are taken.
        ("replica", "<u2"),
        # Read by the engine.
        ("last_time", "<i8"),  # of the newest accepted reading
        ("readings", "<i8"),
        ("first_rate", "<f8"),  # the best guess until the first interval is out, or NaN
        ("step", "<i4"),  # 0 while unknown
        # The sender's own period, and the present run of gaps that disagree with it.
        ("cadence", "<i4"),
        ("run_mean", "<f4"),
        ("run_spread", "<f4"),
        # The newest interval given out, and what has been gathered for the next.
        ("out_time", "<i8"),
        ("out_slot", "<i8"),
        ("gathered", "<f8"),
        ("weight", "<f8"),  # milliseconds of a counter, or a number of rates or deltas
        ("phase", "<f4"),  # how far rates and deltas are stamped from the grid
        # What the series has carried while it moved.
        ("usual", "<f4"),
        ("peak", "<f4"),
        # Counters.
        ("refresh", "<i4"),  # how long the device takes to update its counter, if that is longer than a poll
        ("count", "<u8"),  # the last reading that was valid
        ("count_time", "<i8"),  # when it was last read
        ("spread_time", "<i8"),  # how far its traffic is on the grid
        ("change_time", "<i8"),  # when it was first read
        ("doubt", "<u8"),  # a reading that waits for the next one's verdict
        ("doubt_time", "<i8"),
        ("former", "<u8"),  # the count before the last reset
        ("last_pause", "<i4"),
        ("doubts", "u1"),  # polls for which `doubt` has waited
        ("rises", "u1"),  # in all, up to 255
        ("streak", "u1"),  # rises since the last pause, up to 255
        # Flags and small counts.
        ("run", "u1"),
        ("confirmed", "u1"),  # gaps that agreed with the cadence, up to a few
        ("kind", "u1"),
        ("bits", "u1"),
        ("started", "u1"),  # an interval has been given out
        ("on_step", "u1"),  # ... at the present step, so that `out_slot` holds
        ("erratic", "u1"),  # the gathered points came at no steady pace
    ],
    align=True,
)


INTERVAL = np.dtype([("row", "<i4"), ("step", "<i4"), ("slot", "<i8"), ("time", "<i8"), ("rate", "<f8")])

ACCEPTED, DUPLICATE, LATE, FUTURE, MILLISECONDS, BEFORE_EPOCH, NOT_FINITE, NEGATIVE, UNDERFLOW, TOO_LARGE = range(10)
REASONS = (
    "accepted",
    "duplicate",
    "late",
    "the time is more than ten minutes in the future: check the sender's clock",
    "the time is far in the future and looks like milliseconds or finer: send Unix seconds",
    "the time is before 1970: check the sender's clock",
    "the value is not a finite number",
    "the value is negative",
    "the value looks like a collector's underflow: a negative difference of counters, read as unsigned",
    "the value is too large to be a measurement",
)


class Fault(IntEnum):
    WRAP_32 = 0
    WRAP_53 = 1
    WRAP_64 = 2
    RESET = 3  # a reboot, or a cleared counter
    BAD_READING = 4
    STEP_BACK = 5
    JUMP = 6
    BEYOND_FLOAT = 7
    JITTER = 8
    SHORT_GAP = 9
    LONG_GAP = 10
    SLOW_REFRESH = 11
    DUPLICATE = 12
    LATE = 13
    UNDERFLOW = 14
    WRONG_CLOCK = 15
    BAD_VALUE = 16
    WRONG_SPEED = 17
    STANDBY_REPLICA = 18
    FAILOVER = 19
    STEP_CHANGE = 20


FAULTS = tuple(fault.name.lower() for fault in Fault)
