"""Times and durations. Inside the service both are whole milliseconds; times count from the Unix epoch."""

import re
from datetime import UTC, datetime, timedelta

from linkdrift.model.errors import InputError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_PART = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)\s*(w|d|h|min|m|s)\s*", re.ASCII)


def format_time(time: int) -> str:
    """RFC 3339 in UTC."""
    moment = EPOCH + timedelta(milliseconds=int(time))
    return moment.isoformat(timespec="milliseconds" if time % SECOND else "seconds").replace("+00:00", "Z")


def parse_duration(text: str) -> int:
    """Read `30s`, `5m`, `1h30m`, `2d` or `1w`."""
    spelled = text.strip().lower()
    if not spelled or _PART.sub("", spelled):
        raise InputError(f"{text[:40]!r} is not a duration: write it as 30s, 5m, 12h, 2d or 1w")
    return round(sum(float(number) * _UNITS[unit[0]] for number, unit in _PART.findall(spelled)))


def format_duration(duration: int) -> str:
    """The inverse of `parse_duration`, to the second."""
    parts, left = [], int(duration)
    for unit in "dhms":
        count, left = divmod(left, _UNITS[unit])
        if count:
            parts.append(f"{count}{unit}")
    return "".join(parts) or "0s"
