"""The wall clock. It is apart from `times`, which the engine imports, since the engine reads no clock."""

import time


def wall_clock() -> int:
    """Milliseconds since the Unix epoch."""
    return time.time_ns() // 1_000_000
