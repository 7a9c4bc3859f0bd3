"""The network columns of `dstat --output`, and of its successor pcp-dstat."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from linkdrift.ingest.files.numbers import CellError, quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.stamps import parse_stamps
from linkdrift.ingest.files.table import Row, Table, split_rows
from linkdrift.ingest.files.traces import Contents, Trace
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.names import link_name

_TITLE = re.compile(r"dstat \S+ csv output|cmdline:\W+\S*dstat", re.IGNORECASE)
_GROUP = re.compile(r"\b(?:net|pkt)/", re.IGNORECASE)
_COLUMN = re.compile(r"(net|pkt)/(.+):#?(recv|send)", re.IGNORECASE)
_DAY_AND_CLOCK = re.compile(r"(\d\d)-(\d\d) (\d\d:\d\d:\d\d(?:\.\d+)?)")
# The command line ends with the delay in seconds and, it may be, a count.
_DELAY = re.compile(r"\s([1-9]\d{0,5})(?:\s+\d+)?\s*$")
_HEAD = 10_000  # characters, within which the first header lies


def is_dstat(text: str) -> bool:
    return bool(_TITLE.search(text, 0, _HEAD) and _GROUP.search(text, 0, _HEAD))


def read_dstat(text: str, path: str, options: ReadOptions) -> Contents:
    """Each run that was added to the file has its own host, date and header."""
    rows, lines, separator = split_rows(text, path)
    starts = [n for n, row in enumerate(rows) if row[0].strip().lower() == "host:"] or [0]
    contents = Contents([])
    if not text.endswith("\n") and len(rows) > 1 and len(rows[-1]) < len(rows[-2]):
        contents.notes.append(f"line {lines.pop()} is cut off, and is left out")
        rows.pop()
    for start, end in pairwise([*starts, len(rows)]):
        empty = Table(path, [], [], [], separator, options, notes=contents.notes)
        contents.traces += _run(empty, rows[start:end], lines[start:end])
    return contents


def _run(table: Table, rows: list[Row], lines: list[int]) -> list[Trace]:
    top = next((n for n, row in enumerate(rows[:-1]) if any(_GROUP.match(cell.strip()) for cell in row)), None)
    if top is None:
        table.note("a run with no network columns is left out")
        return []
    about = {key.strip().lower(): value.strip() for row in rows[:top] for key, value in pairwise(row)}
    names = _names(rows[top], rows[top + 1])
    if names and names[0] and not rows[top][0].strip():
        raise InputError(
            f"{table.path}, line {lines[top + 1]}: {quote(names[0])} has no group above it, such as net/eth0"
        )
    data = [(line, row) for line, row in zip(lines[top + 2 :], rows[top + 2 :], strict=True) if _is_data(row)]
    for line, row in data:
        if len(row) < len(names) or any(map(str.strip, row[len(names) :])):
            raise InputError(f"{table.path}, line {line} has {len(row)} cells, and the header {len(names)}")
    if len(data) < 2:
        return []
    columns: list[Any] = [[row[n] for _, row in data] for n in range(len(names))]
    table = _with_times(replace(table, names=names, columns=columns, lines=[line for line, _ in data]), about)
    table.note("the first row of dstat is its mean since the host started, and is left out")
    table = table.take(range(1, len(table)))
    times, traces = table.times(len(names)), []
    for column, name in enumerate(names):
        if part := _COLUMN.fullmatch(name):
            link = link_name(about.get("host:") or "unknown", part[2], "in" if part[3].lower() == "recv" else "out")
            metric = BYTES if part[1].lower() == "net" else "packets"
            traces.append(Trace(link, times, table.numbers(column), metric=metric, kind=Kind.RATE, unit=metric))
    return traces


def _is_data(row: Row) -> bool:
    """Not the title of the next file, where several were joined."""
    return not _TITLE.match(row[0].removeprefix("pcp-")) and row[0].strip().lower() != "author:"


def _names(groups: Row, nicks: Row) -> list[str]:
    """`net/eth0` stands over its `recv` and `send`. With several interfaces, those have the group's name too."""
    names, group = [], ""
    for column, nick in enumerate(map(str.strip, nicks)):
        group = (groups[column].strip() if column < len(groups) else "") or group
        names.append(f"{group}:{nick}" if nick and _GROUP.match(group) and ":" not in nick else nick)
    while names and not names[-1]:
        names.pop()
    return names


def _with_times(table: Table, about: dict[str, str]) -> Table:
    """Add a last column of whole times. Those of `--time` have no year and no zone, which the run's date has."""
    column = table.find("epoch", "time")
    cells = [] if column is None else table.text(column)
    if not cells:
        delay = _DELAY.search(about.get("cmdline:", ""))
        start, step = _start(table, about), timedelta(seconds=int(delay[1]) if delay else 1)
        table.note(f"dstat ran without --time: its rows are taken to be {step.total_seconds():g} s apart")
        cells = [str(start + row * step) for row in range(len(table))]
    elif _DAY_AND_CLOCK.fullmatch(cells[0]):
        start = _start(table, about)
        year, month = start.year, start.month
        for row, cell in enumerate(cells):
            if not (parts := _DAY_AND_CLOCK.fullmatch(cell)):
                raise table.error(row, f"{quote(cell)} is not a time as dstat writes it")
            year, month = year + (month == 12 and parts[2] == "01"), int(parts[2])
            cells[row] = f"{year}-{parts[2]}-{parts[1]} {parts[3]}"
    zone = about.get("date:", "").rpartition(" ")[2]
    zone = f"UTC{zone}" if zone.startswith(("+", "-")) else zone
    return replace(table, names=[*table.names, "time"], columns=[*table.columns, cells], zone=zone)


def _start(table: Table, about: dict[str, str]) -> datetime:
    try:
        wall = int(parse_stamps([about.get("date:", "")], table.options.date_order).wall[0])
    except CellError:
        wall = -1
    if not 0 <= wall < 2**42:
        raise table.error(0, "the times have no year, and no Date: above gives it: run dstat with --epoch")
    return datetime(1970, 1, 1) + timedelta(milliseconds=wall)
