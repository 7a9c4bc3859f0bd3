"""When a link fills, as dates and in words."""

import functools
import math
from typing import NamedTuple, Self

from linkdrift.model.capacity import STATUSES, FillDates, Status
from linkdrift.model.times import DAY, format_time
from linkdrift_core.capacity.trend import FEWEST_DAYS


@functools.lru_cache(maxsize=4096)
def day_text(day: float) -> str | None:
    """The start of a day that is counted from the epoch."""
    return format_time(int(day) * DAY) if math.isfinite(day) else None


def _date(time: str | None) -> str:
    return (time or "").partition("T")[0]


class DatedFill(NamedTuple):
    status: Status
    dates: FillDates
    searched_until: str | None

    @classmethod
    def of(cls, fill: tuple[int, float, float, float, float], last_day: float) -> Self:
        """From the fields of a FILL."""
        status, earliest, expected, latest, sight = fill
        dates = FillDates(day_text(last_day + earliest), day_text(last_day + expected), day_text(last_day + latest))
        return cls(STATUSES[status], dates, day_text(last_day + sight) if sight else None)

    @property
    def phrase(self) -> str:
        earliest, expected, latest = map(_date, (self.dates.earliest, self.dates.expected, self.dates.latest))
        match self.status:
            case "full":
                return "already full"
            case "filling" if latest:
                return f"expected to fill about {expected}, between {earliest} and {latest}"
            case "filling":
                return f"expected to fill about {expected}; it may be as soon as {earliest}, or much later"
            case "may_fill":
                return f"not expected to fill by {_date(self.searched_until)}, but may as soon as {earliest}"
            case "clear":
                return f"not expected to fill by {_date(self.searched_until)}"
            case "too_early":
                return f"too early to tell: that takes {FEWEST_DAYS} days of traffic, and some from the last week"
        return "its capacity is not known"
