"""Dates and times in cells, as the clock on the wall showed them. `zones` turns those into instants."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from linkdrift.ingest.files.numbers import CellError, normalize, quote
from linkdrift.ingest.files.options import DateOrder
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from linkdrift_core.arrays import Floats, Ints

NO_OFFSET = np.iinfo(np.int64).min

_EPOCH = datetime(1970, 1, 1)
_MILLISECOND = timedelta(milliseconds=1)
_LAST_TIME = (datetime(9999, 1, 1) - _EPOCH) // _MILLISECOND
_FIRST_TIME = (datetime(2, 1, 1) - _EPOCH) // _MILLISECOND
_SPREADSHEET_EPOCH = (datetime(1899, 12, 30) - _EPOCH) // _MILLISECOND
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100
# Unix times from 1973 on, in seconds, milliseconds, microseconds and nanoseconds, lie a thousand times apart.
FIRST_UNIX_TIME = 1e8
_UNIX_UNITS = ((1e17, 1e-6), (1e14, 1e-3), (1e11, 1.0), (FIRST_UNIX_TIME, 1e3), (0, 1e3))

_MONTH_NAMES = (
    "jan ene gen|feb fév fev|mar mär mrz|apr avr abr|may mai mag mei|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
# Abbreviations that mean one thing the world over. CST, IST and BST do not.
ZONE_HOURS: dict[str, float] = {"Z": 0, "UTC": 0, "UT": 0, "GMT": 0}
ZONE_HOURS |= {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
ZONE_HOURS |= {"EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
ZONE_HOURS |= {"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONE_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "BRT": -3, "ART": -3, "WAT": 1, "SAST": 2, "CAT": 2, "EAT": 3}
ZONE_HOURS |= {"PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7, "MYT": 8, "PHT": 8, "AWST": 8, "ACST": 9.5, "ACDT": 10.5}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _-]?(\d\d)(\d\d)(\d\d)?)?(Z|[+-]\d{4})?", re.ASCII)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?: ?([ap])\.? ?m\b\.?)?"
_TIME = re.compile(
    rf"(?<![\d+]){_CLOCK}(?: ?[-–] (?P<until>{_CLOCK}))?"
    r" ?(?P<zone>z\b|(?-i:[A-Z]{2,4})\b)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d)(?: [a-z]{3,4}\b)?)?",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th|t)\b|\b(?:at|of|de|uhr)\b|\(.*\)|[年月日@]"
)
_FIELD = re.compile(r"[0-9]+|[^\W\d_]+")
_PUNCTUATION = re.compile(r"[\w\s,./:-]*")


class Stamps(NamedTuple):
    wall: Ints  # milliseconds since the clock showed 1970
    offsets: Ints  # from UTC, or NO_OFFSET
    note: str = ""


class _Spelled(NamedTuple):
    """A time whose date can still be read in several orders."""

    days: dict[DateOrder, int]
    clock: int
    offset: int


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, with or without a time."""
    return _spell(cell, {}) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    return bool(_TIME.fullmatch(normalize(cell)))


def unknown_zone(cell: str) -> str:
    """The abbreviation after a time, if it is one that stands for several zones or for none."""
    time = _TIME.search(normalize(cell))
    return time["zone"] if time and time["zone"] and _offset(time) == NO_OFFSET else ""


def has_offset(cell: str) -> bool:
    time = _TIME.search(normalize(cell))
    return bool(time and _offset(time) != NO_OFFSET)


def is_compact(cells: Sequence[str]) -> bool:
    """Whether a column of digits holds dates such as 202401311200."""
    return all(_COMPACT.fullmatch(cell) and is_stamp(cell) for cell in cells)


def is_day_number(numbers: Floats) -> bool:
    return bool(
        _SPREADSHEET_DAYS[0] <= np.median(numbers) < _SPREADSHEET_DAYS[1] and numbers.min() >= _SPREADSHEET_DAYS[0]
    )


def stamps_from_numbers(numbers: Floats) -> Stamps:
    """Unix times in any unit, or a spreadsheet's day numbers."""
    if not len(numbers):
        return Stamps(np.empty(0, np.int64), np.empty(0, np.int64))
    if is_day_number(numbers):
        if numbers.max() >= _SPREADSHEET_DAYS[1]:
            raise CellError(int(numbers.argmax()), f"{numbers.max():.15g} is not a day number, as the other rows are")
        wall = np.rint(numbers * (DAY / SECOND)).astype(np.int64) * SECOND + _SPREADSHEET_EPOCH
        return Stamps(wall, np.full(len(wall), NO_OFFSET), "the times are read as day numbers, counted from 1900")
    usual = np.sort(numbers)[(len(numbers) - 1) // 2]
    least, scale = next((unit for unit in _UNIX_UNITS if usual >= unit[0]), _UNIX_UNITS[-1])
    wrong = (numbers < least) | (numbers >= _LAST_TIME / scale)
    if wrong.any():
        row = int(wrong.argmax())
        raise CellError(row, f"{numbers[row]:.15g} is not a Unix time in the unit of the other rows")
    return Stamps(np.rint(numbers * scale).astype(np.int64), np.zeros(len(numbers), np.int64))


def parse_stamps(cells: Sequence[str], order: DateOrder | None) -> Stamps:
    """Read a column of dates, all in one order of day, month and year."""
    positions = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
    try:
        stamps = _parse_iso(list(positions)) or _parse_spelled(list(positions), order)
        if (wrong := (stamps.wall < _FIRST_TIME) | (stamps.wall > _LAST_TIME)).any():
            raise CellError(wrong.argmax().item(), f"{quote(list(positions)[wrong.argmax()])} is not a possible time")
    except CellError as error:
        raise CellError(cells.index(list(positions)[error.row]), str(error)) from None
    rows = np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells))
    return Stamps(stamps.wall[rows], stamps.offsets[rows], stamps.note)


def _parse_iso(cells: list[str]) -> Stamps | None:
    if not all(map(_ISO.fullmatch, cells)):
        return None
    try:
        moments = list(map(datetime.fromisoformat, cells))
    except ValueError:
        return None
    zones = [moment.tzinfo for moment in moments]
    epochs = {zone: _EPOCH.replace(tzinfo=zone) for zone in set(zones)}
    offsets = {zone: (_EPOCH.replace(tzinfo=UTC) - epochs[zone]) // _MILLISECOND for zone in epochs if zone}
    wall = [(moment - epochs[zone]) // _MILLISECOND for moment, zone in zip(moments, zones, strict=True)]
    return Stamps(
        np.array(wall, np.int64), np.array([offsets[zone] if zone else NO_OFFSET for zone in zones], np.int64)
    )


def _parse_spelled(cells: list[str], order: DateOrder | None) -> Stamps:
    dates: dict[str, dict[DateOrder, int]] = {}
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy", "ymd"]
    times = []
    for row, cell in enumerate(cells):
        if not (time := _spell(cell, dates)):
            raise CellError(row, f"{quote(cell)} is not a time: write it as 2026-01-31T14:05:00Z")
        if not (orders := [candidate for candidate in orders if candidate in time.days]):
            other = f"--date-order {order}" if order else "the order of day and month in the rows above"
            raise CellError(row, f"{quote(cell)} does not fit {other}")
        times.append(time)
    clock = np.array([time.clock for time in times], np.int64)
    offsets = np.array([time.offset for time in times], np.int64)
    readings = {order: np.array([time.days[order] for time in times], np.int64) * DAY + clock for order in orders}
    first = readings[orders[0]]
    differing = np.any([wall != first for wall in readings.values()], axis=0)
    if not differing.any():
        return Stamps(first, offsets)
    # Traffic that runs through midnight goes on the next day, not a month later.
    unbroken = [order for order, wall in readings.items() if np.diff(np.sort(wall)).max(initial=0) < DAY]
    if len(unbroken) == 1:
        note = f"dates are read as --date-order {unbroken[0]}, the only order in which the days follow each other"
        return Stamps(readings[unbroken[0]], offsets, note)
    row = int(differing.argmax())
    raise CellError(row, f"{quote(cells[row])} can be read in several orders: give --date-order {' or '.join(orders)}")


def _spell(cell: str, dates: dict[str, dict[DateOrder, int]]) -> _Spelled | None:
    if len(cell) > 100:
        return None
    text = normalize(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {:0>2}:{:0>2}:{:0>2}{}".format(*compact.groups(""))
    clock, offset = 0, NO_OFFSET
    if time := _TIME.search(text):
        start = _clock(*time.group(1, 2, 3, 4, 5))
        end = _clock(*time.group(7, 8, 9, 10, 11)) if time["until"] else start
        if start is None or end is None:
            return None
        # A range stands for its end, which may be past midnight.
        clock, offset = end + DAY * (end < start), _offset(time)
        text = f"{text[: time.start()]} {text[time.end() :]}"
    if text not in dates:
        dates[text] = _days(text.lower())
    return _Spelled(dates[text], clock, offset) if dates[text] else None


def _clock(hour: str, minute: str, second: str | None, fraction: str | None, half: str | None) -> int | None:
    hours, seconds = int(hour), int(second or 0)
    if hours > (12 if half else 24) or int(minute) > 59 or seconds > 60:
        return None
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    clock = hours * HOUR + int(minute) * MINUTE + seconds * SECOND + int((fraction or "").ljust(3, "0")[:3])
    return clock if clock <= DAY else None


def _offset(time: re.Match[str]) -> int:
    if time["sign"]:
        return int(time["sign"] + "1") * (int(time["hours"]) * HOUR + int(time["minutes"] or 0) * MINUTE)
    hours = ZONE_HOURS.get((time["zone"] or "").upper())
    return NO_OFFSET if hours is None else int(hours * HOUR)


def _days(text: str) -> dict[DateOrder, int]:
    """The date, in days since 1970, in each order that gives one."""
    text = _FILLER.sub(" ", text).strip()
    fields = _FIELD.findall(text)
    if not _PUNCTUATION.fullmatch(text):
        return {}
    if re.fullmatch(r"\d{4}-\d\d", text):
        fields.append("1")
    if len(fields) != 3:
        return {}
    found: dict[DateOrder, int] = {}
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    for order in orders:
        day, month, year = (fields[order.index(part)] for part in "dmy")
        number = int(month) if month.isdecimal() and len(month) < 3 else _MONTHS.get(month[:4], _MONTHS.get(month[:3]))
        if number and day.isdecimal() and len(day) < 3 and year.isdecimal() and len(year) in (2, 4):
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            try:
                found[order] = (date(century + int(year), number, int(day)) - _EPOCH.date()).days
            except ValueError:
                continue
    named = not all(field.isdecimal() for field in fields)
    # These spellings leave no doubt, whatever order the other rows are in.
    if found and (named or len(fields[0]) == 4):
        return dict.fromkeys(orders, next(iter(found.values())))
    # Where dates are written with points, the day comes first.
    return {"dmy": found["dmy"]} if text.count(".") >= 2 and "dmy" in found else found
