"""What `vnstat --json` prints, in versions 1 and 2."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from linkdrift.ingest.files.archives import choose_step
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import Table
from linkdrift.ingest.files.traces import Contents, Trace
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND

# Version 1 has the plurals.
_STEPS = {"fiveminute": 5 * MINUTE, "hour": HOUR, "hours": HOUR, "day": DAY, "days": DAY}
_BYTES_PER_UNIT = {"1": 1024, "2": 1}  # by the JSON's version


class _Entry(NamedTuple):
    """The traffic of an interval, which vnstat names by its start."""

    wall: datetime
    number: int
    start: str  # a Unix time from version 2.10 on; before that, local time
    received: str
    sent: str


def is_vnstat(document: Any) -> bool:
    return isinstance(document, dict) and ("vnstatversion" in document or "jsonversion" in document)


def read_vnstat(document: Any, path: str, options: ReadOptions) -> Contents:
    version = str(document.get("jsonversion"))
    if version not in _BYTES_PER_UNIT:
        raise InputError(f"{path} has vnstat's jsonversion {version[:20]}, and only 1 and 2 have a known unit")
    try:
        found = [(str(each.get("name") or each["id"]), _whole_entries(each)) for each in document["interfaces"]]
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{path} is not as `vnstat --json` writes it: it needs interfaces, with dated traffic"
        ) from None
    if not (steps := {step for _, entries in found for step in entries}):
        raise InputError(
            f"{path} has no whole five minutes, hours or days: run `vnstat --json` with no mode, or f, h or d"
        )
    step, notes = choose_step(steps, options.step)
    traces = []
    for name, entries in found:
        if step not in entries:
            notes.append(f"{name} has no values at this step, and is left out")
            continue
        _, numbers, *columns = zip(*entries[step], strict=True)
        table = Table(
            path, ["date", "rx", "tx"], list(columns), numbers, ",", options, notes=notes, place=f"{name}, entry"
        )
        ends = table.times(0) + step
        for column, direction in ((1, "in"), (2, "out")):
            rates = table.numbers(column).clip(-1e300, 1e300) * _BYTES_PER_UNIT[version] / (step / SECOND)
            traces.append(Trace(f"{name}:{direction}", ends, rates, metric=BYTES, kind=Kind.RATE, unit="bytes"))
    return Contents(traces, notes)


def _whole_entries(interface: Any) -> dict[int, list[_Entry]]:
    """By step, oldest first. The interval that was still being counted would look like a drop."""
    updated = _wall(interface["updated"]) if "updated" in interface else datetime.max
    found = {}
    for name, step in _STEPS.items():
        entries = [_entry(each, n, name) for n, each in enumerate(interface["traffic"].get(name, ()), 1)]
        if whole := sorted(each for each in entries if each.wall + timedelta(milliseconds=step) <= updated):
            found[step] = whole
    return found


def _entry(entry: Any, number: int, table: str) -> _Entry:
    # Version 1 keeps a ring of 24 hours, in which the id is the hour.
    wall = _wall(entry).replace(hour=_whole(entry["id"])) if table == "hours" else _wall(entry)
    received, sent = ("" if entry[way] is None else str(entry[way]) for way in ("rx", "tx"))
    return _Entry(wall, number, str(entry.get("timestamp") or wall), received, sent)


def _wall(entry: Any) -> datetime:
    year, month, day = (_whole(entry["date"][part]) for part in ("year", "month", "day"))
    time = entry.get("time", {})
    return datetime(year, month, day, _whole(time.get("hour", 0)), _whole(time.get("minute", time.get("minutes", 0))))


def _whole(number: str | int) -> int:
    return int(float(number))
