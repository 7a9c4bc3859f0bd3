"""Billing months, which run from a local midnight on the billing day to the next."""

import calendar
from datetime import date

from linkdrift.model.local_time import on_day, to_moment


def billing_month(year: int, month: int, billing_day: int, timezone: str) -> tuple[int, int]:
    """The start and the end of the one that begins in this month of the calendar."""
    return _start(year, month, billing_day, timezone), _start(year, month + 1, billing_day, timezone)


def month_holding(time: int, billing_day: int, timezone: str) -> tuple[int, int]:
    """A sample is stamped with its end, so a month holds its end and not its start."""
    moment = to_moment(time, timezone)
    has_begun = _start(moment.year, moment.month, billing_day, timezone) < time
    return billing_month(moment.year, moment.month - (not has_begun), billing_day, timezone)


def _start(year: int, month: int, billing_day: int, timezone: str) -> int:
    """A month that is too short for the billing day begins on its last."""
    year, index = divmod(12 * year + month - 1, 12)
    return on_day(date(year, index + 1, min(billing_day, calendar.monthrange(year, index + 1)[1])), timezone)
