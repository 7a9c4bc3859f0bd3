"""Between the service's times and a place's clock."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from linkdrift.model.times import EPOCH


def to_moment(instant: int, timezone: str) -> datetime:
    return (EPOCH + timedelta(milliseconds=instant)).astimezone(ZoneInfo(timezone))


def from_moment(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(milliseconds=1)


def on_day(day: date, timezone: str, at: time = time.min) -> int:
    """When the clock shows `at`. Of a repeated hour that is the first, and a skipped one is read by the old clock."""
    return from_moment(datetime.combine(day, at, ZoneInfo(timezone)))
