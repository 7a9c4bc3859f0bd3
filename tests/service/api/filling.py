"""Three weeks of hourly traffic on 10G links, growing so cleanly that the day on which each fills is known."""

import numpy as np

from linkdrift.model.times import DAY, HOUR, SECOND, format_time

START, KNOWN = 1_704_067_200_000, 21  # a Monday, and days
TIMES = START + HOUR * np.arange(1, 24 * KNOWN + 1)
FULL = 9e9
SETTINGS = """
[[profiles]]
links = ["r*/*"]
capacity_bps = 1e10

[[ports]]
ports = ["r1/m*"]
bundle = "r1/ae0"
"""


def rates(busy=6e9, growth=1e8):
    """In bit/s. `busy` is the busy level at the end, and `growth` its rise in a day."""
    days = (TIMES - 1 - START) // DAY
    return (busy + growth * (days - (KNOWN - 4))) * np.where(TIMES % DAY >= 12 * HOUR, 1, 0.5)


def day(ahead):
    """The start of the day so many after the last whole one."""
    return format_time(START + (KNOWN - 1 + ahead) * DAY)


def body(links, hours=slice(None), **levels):
    points = list(zip((TIMES // SECOND).tolist(), rates(**levels).tolist(), strict=True))[hours]
    rows = [{"link": link, "time": time, "value": value} for time, value in points for link in links]
    return {"kind": "rate", "unit": "bits", "measurements": rows}
