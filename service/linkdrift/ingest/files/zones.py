"""From the clock on the wall to UTC, across the nights when the clocks change."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from linkdrift.ingest.files.numbers import CellError
from linkdrift.ingest.files.stamps import NO_OFFSET, Stamps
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


def to_utc(stamps: Stamps, timezone: str | None, series: Sequence[Ints]) -> Ints:
    """The instants of a column. `series` lists the rows of each series, whose order tells a repeated hour apart."""
    local = stamps.offsets == NO_OFFSET
    if not local.any():
        return stamps.wall - stamps.offsets
    offsets = np.where(local, 0, stamps.offsets)
    series = [rows[local[rows]] for rows in series]
    if timezone is None:
        for rows in series:
            _refuse_clock_change(stamps.wall, rows)
        return stamps.wall - offsets
    before, after = _offsets(stamps.wall, find_zone(timezone))
    if (skipped := local & (before < after)).any():
        row = int(skipped.argmax())
        raise CellError(row, f"the clocks of {timezone} skipped {_show(stamps.wall[row])}: check --timezone")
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


def _offsets(wall: Ints, zone: ZoneInfo) -> tuple[Ints, Ints]:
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
    """Times with no zone are taken as UTC, unless they show that they are not."""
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
