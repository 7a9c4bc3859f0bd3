"""From the clock on the wall to UTC, across the nights when the clocks change."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from linkdrift.ingest.files.numbers import CellError
from linkdrift.ingest.files.stamps import NO_OFFSET, Stamps
from linkdrift.ingest.files.zone_names import NamedZone
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY, HOUR, MINUTE
from linkdrift_core.arrays import Ints

# Clocks change on a quarter of an hour, so one look-up serves all the times within it.
_QUARTER = 15 * MINUTE
# One zone for each of the common rules of summer time.
_CHANGING_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower():
                return ZoneInfo(known)
        raise InputError(f"unknown time zone {name!r}: use an IANA name such as Europe/London") from None


def to_utc(stamps: Stamps, timezone: str | None, named: NamedZone | None, series: Sequence[Ints]) -> tuple[Ints, str]:
    """The instants of a column, and a note. `timezone` is the flag, and `named` what the header says.

    `series` lists the rows of each series, whose order tells a repeated hour apart.
    """
    local = stamps.offsets == NO_OFFSET
    if not local.any():
        return stamps.wall - stamps.offsets, ""
    series = [rows[local[rows]] for rows in series]
    wall = stamps.wall[local]
    if timezone is not None:
        zone = find_zone(timezone)
        overruled = named and named.zone and (_offsets(wall, zone)[0] != _offsets(wall, named.zone)[0]).all()
        note = f"the header names the zone {named.spelled}, and --timezone overrules it" if named and overruled else ""
        return _in_zone(stamps, zone, series), note
    if named is None:
        for rows in series:
            _refuse_clock_change(stamps.wall, rows)
        note = "the times name no zone and are taken as UTC (see --timezone)"
        return stamps.wall - np.where(local, 0, stamps.offsets), note
    if named.zone is None:
        raise CellError(int(local.argmax()), f"{named.spelled} is not the name of one known zone: give --timezone")
    note, fixed = "", named.zone.utcoffset(None)
    if named.region:
        agree = _offsets(wall, named.region)[0] == _offsets(wall, named.zone)[0]
        if named.at_start and agree[wall.argmin()]:
            return _in_zone(stamps, named.region, series), ""
        if not agree.all():
            advice = f"for local clocks give --timezone {named.region}"
            note = f"the times are taken as {named.zone}, as the header says: {advice}"
    for rows in series if fixed else ():
        _refuse_clock_change(stamps.wall, rows)
    return _in_zone(stamps, named.zone, series), note


def _in_zone(stamps: Stamps, zone: tzinfo, series: Sequence[Ints]) -> Ints:
    local = stamps.offsets == NO_OFFSET
    offsets = np.where(local, 0, stamps.offsets)
    before, after = _offsets(stamps.wall, zone)
    if (skipped := local & (before < after)).any():
        row = int(skipped.argmax())
        raise CellError(row, f"the clocks of {zone} skipped {_show(stamps.wall[row])}: check --timezone")
    offsets[local] = before[local]
    for rows in series:
        if len(rows) and stamps.wall[rows[0]] > stamps.wall[rows[-1]]:
            rows = rows[::-1]
        twice = rows[before[rows] > after[rows]]
        nights = (stamps.wall[twice] + DAY // 2) // DAY
        for night in np.unique(nights):
            again = _after_clocks_went_back(stamps.wall, twice[nights == night])
            offsets[again] = after[again]
    return stamps.wall - offsets


def _show(wall: int) -> str:
    return f"{_moment(wall):%Y-%m-%d %H:%M}"


def _moment(wall: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(milliseconds=int(wall))


def _offsets(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time's offset before and after a change of the clocks: the same, unless it was skipped or repeated."""
    quarters, positions = np.unique(wall // _QUARTER, return_inverse=True)
    moments = [_moment(quarter * _QUARTER) for quarter in quarters]
    offsets = [[zone.utcoffset(moment.replace(fold=fold)) for moment in moments] for fold in (0, 1)]
    before, after = np.array(offsets, "timedelta64[ms]").astype(np.int64)[:, positions]
    return before, after


def _after_clocks_went_back(wall: Ints, rows: Ints) -> Ints:
    """Of one series' rows in a repeated hour, those from after the clocks went back."""
    turns = np.flatnonzero(np.diff(wall[rows]) <= 0)
    if len(turns) == 1:
        return rows[turns[0] + 1 :]
    # Sorted by the clock: each time's first row is the earlier one.
    return np.delete(rows, np.unique(wall[rows], return_index=True)[1])


def _refuse_clock_change(wall: Ints, rows: Ints) -> None:
    """Times are taken to keep one offset, unless they show that they do not."""
    if len(rows) < 3:
        return
    in_order = rows[np.argsort(wall[rows], kind="stable")]
    gaps = np.diff(wall[in_order])
    step = np.median(gaps)
    if not 0 < step <= HOUR:
        return
    skips = in_order[1:][np.abs(gaps - step - HOUR) < step / 2]
    forward = 1 if wall[rows[0]] < wall[rows[-1]] else -1
    turns = rows[1:][np.abs(forward * np.diff(wall[rows]) - step + HOUR) < step / 2]
    repeats = np.concatenate([turns, in_order[1:][gaps == 0]])
    for suspects, shift, sign, what in ((skips, HOUR, 1, "skip"), (repeats, 0, -1, "repeat")):
        for name in _CHANGING_ZONES if len(suspects) else ():
            before, after = _offsets(wall[suspects] - shift, ZoneInfo(name))
            if (changed := np.sign(after - before) == sign).any():
                row = suspects[changed.argmax()]
                raise CellError(
                    row,
                    f"the times {what} an hour at {_show(wall[row])}, as local clocks do: "
                    f"give their zone with --timezone (such as {name}, or UTC)",
                )
