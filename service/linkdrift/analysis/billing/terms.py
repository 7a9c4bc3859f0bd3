"""What a bill is asked for: its links, its period and its commit."""

import re
from typing import NamedTuple

from linkdrift.analysis.billing.members import OVERDUE, Members
from linkdrift.analysis.billing.months import billing_month, month_holding
from linkdrift.analysis.billing.usage import on_sample
from linkdrift.model.errors import InputError
from linkdrift.model.times import format_time

_MONTH = re.compile(r"(19[7-9][0-9]|2[0-9]{3})-(0[1-9]|1[0-2])")


class Period(NamedTuple):
    """It holds the samples that end after `start`, up to `end`. Those after `until` are still to come."""

    start: int
    until: int
    end: int

    @classmethod
    def of(cls, start: int, until: int, end: int) -> "Period":
        return cls(on_sample(start), on_sample(min(max(until, start), end)), on_sample(end))


class Span(NamedTuple):
    """A period as a user gives it. By default it is the month that holds the newest point."""

    start: int | None = None
    end: int | None = None
    month: str | None = None

    def period(self, newest: int, now: int, billing_day: int, timezone: str) -> Period:
        start, end = self.start, self.end
        if self.month:
            if (start, end) != (None, None):
                raise InputError("give either a month, or a start and an end")
            if not (match := _MONTH.fullmatch(self.month)):
                raise InputError(f"{self.month[:40]!r} is not a month: write it as 2026-01")
            start, end = billing_month(int(match[1]), int(match[2]), billing_day, timezone)
        if end is None and start is None:
            start, end = month_holding(newest or now, billing_day, timezone)
            return Period.of(start, newest or now, end)
        end = max(start or 0, newest) if end is None else end
        start = month_holding(end, billing_day, timezone)[0] if start is None else start
        if end < start:
            raise InputError(f"end, {format_time(end)}, is before start, {format_time(start)}")
        return Period.of(start, max(newest, now - OVERDUE), end)


class Terms(NamedTuple):
    members: Members
    period: Period
    timezone: str
    now: int
    retention: int | None = None
    commit_bps: float | None = None
    group: str | None = None
