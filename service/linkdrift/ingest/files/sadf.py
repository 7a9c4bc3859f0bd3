"""The network statistics of sysstat's `sadf -d`, `-p` and `-j`."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import Table, parse_table
from linkdrift.ingest.files.traces import Contents, Trace, rows_by_key
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.names import link_name

# Each is per second, as rxNAME and txNAME. The kB of sysstat has 1,024 bytes; before version 8 it wrote bytes.
_FIELDS = {"kb": (BYTES, 1024), "byt": (BYTES, 1), "pck": ("packets", 1), "err": ("errors", 1), "drop": ("discards", 1)}
_FIELD = re.compile(rf"([rt])x({'|'.join(_FIELDS)})(?:/s)?", re.IGNORECASE)
# In `-d` each activity has its own header, which comes again after a restart.
_HEADER = re.compile(r"^(?=[^\n]{0,400}?hostname)(?=[^\n]{0,400}?timestamp).*", re.IGNORECASE | re.MULTILINE)
_OF_NETWORK = re.compile(rf"(?=.*\biface\b).*\b[rt]x(?:{'|'.join(_FIELDS)})/s\b", re.IGNORECASE)
_EVENT = re.compile(r"^.*(?:LINUX-RESTART|[;,\t]\"?COM ).*", re.MULTILINE)
_RECORD = re.compile(r"\s*[^\t\n]+\t-?\d+\t\d[^\t\n]+\t")
_RECORD_OF_NETWORK = re.compile(rf"\t{_FIELD.pattern}\t", re.IGNORECASE)
_HEAD = 10_000  # characters, within which the first header lies
_NAMING = ("hostname", "timestamp", "iface")

_Record = tuple[int, str, str, str, str]  # its place in the file; host, time, interface and value


def is_sadf(text: str) -> bool:
    if _RECORD.match(text):
        return bool(_RECORD_OF_NETWORK.search(text))
    return bool(_HEADER.search(text, 0, _HEAD)) and any(_OF_NETWORK.match(line) for line in _HEADER.findall(text))


def read_sadf(text: str, path: str, options: ReadOptions) -> Contents:
    return _read_records(text, path, options) if _RECORD.match(text) else _read_sections(text, path, options)


def _read_sections(text: str, path: str, options: ReadOptions) -> Contents:
    text, contents, line = _EVENT.sub("", text), Contents([]), 0
    tables: dict[tuple[str, ...], list[Table]] = defaultdict(list)
    for start, end in pairwise([0, *(header.start() for header in _HEADER.finditer(text)), len(text)]):
        section = text[start:end]
        if _OF_NETWORK.match(section):
            if "[...]" in section.partition("\n")[0]:
                raise InputError(f"{path} has all of its interfaces on one line: run sadf without -h")
            table = parse_table(section, path, options, _NAMING, line)
            tables[tuple(table.names)].append(table)
            contents.notes += table.notes
        line += section.count("\n")
    for parts in tables.values():
        # A series goes on through a restart, and the order of its rows tells the clocks' repeated hour apart.
        columns: list[Any] = [[cell for part in parts for cell in part.columns[n]] for n in range(len(parts[0].names))]
        table = replace(parts[0], columns=columns, lines=[line for part in parts for line in part.lines])
        times = table.columns[table.require("timestamp")]
        timed = [row for row, time in enumerate(times) if any(map(str.isdecimal, time))]
        if len(timed) < len(table) and all(row == n for n, row in enumerate(timed)):
            contents.notes.append(
                f"line {table.lines[len(timed)]} and those after it have no time: left out as a footer"
            )
            table = table.take(timed)
        contents.traces += _traces(replace(table, notes=contents.notes))
    return contents


def _read_records(text: str, path: str, options: ReadOptions) -> Contents:
    """`-p` has a line for each value: host, interval, time, interface, field and value."""
    fields: dict[str, list[_Record]] = defaultdict(list)
    for line, record in enumerate(text.split("\n"), 1):
        if _RECORD_OF_NETWORK.search(record):
            cells = record.strip().split("\t")
            if len(cells) != 6:
                raise InputError(f"{path}, line {line} has {len(cells)} cells, and sadf -p writes 6")
            fields[cells[4]].append((line, cells[0], cells[2], cells[3], cells[5].replace(",", ".")))
    return _contents(fields, path, options, "line")


def read_json(document: Any, path: str, options: ReadOptions) -> Contents:
    fields: dict[str, list[_Record]] = defaultdict(list)
    try:
        for host in document["sysstat"]["hosts"]:
            for number, sample in enumerate(host["statistics"], 1):
                network = sample.get("network", {})
                for entry in (*network.get("net-dev", ()), *network.get("net-edev", ())):
                    place = (number, str(host["nodename"]), _time(sample["timestamp"]), str(entry["iface"]))
                    for field, value in entry.items():
                        fields[field].append((*place, "" if value is None else str(value)))
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not as `sadf -j` writes it: it needs hosts, statistics and timestamps") from None
    if not fields:
        raise InputError(f"{path} has no interfaces: run sadf with `-- -n DEV`")
    return _contents(fields, path, options, "sample")


def _time(stamp: Any) -> str:
    zone = "UTC" if str(stamp.get("utc")) in ("1", "True") else stamp.get("tz", "")
    return f"{stamp['date']} {stamp['time']} {zone}".strip()


def _contents(fields: dict[str, list[_Record]], path: str, options: ReadOptions, place: str) -> Contents:
    contents = Contents([])
    for field, records in fields.items():
        if _FIELD.fullmatch(field):
            lines, *columns = zip(*records, strict=True)
            table = Table(
                path, [*_NAMING, field], list(columns), lines, ",", options, notes=contents.notes, place=place
            )
            contents.traces += _traces(table)
    return contents


def _traces(table: Table) -> list[Trace]:
    if not len(table):
        return []
    host, time, interface = map(table.require, _NAMING)
    ports = rows_by_key(list(zip(table.text(host), table.text(interface), strict=True)))
    if unnamed := [rows[0] for port, rows in ports.items() if not all(port)]:
        raise table.error(unnamed[0], "the host or the interface has no name")
    times, traces = table.times(time, list(ports.values())), []
    for column, name in enumerate(table.names):
        if field := _FIELD.fullmatch(name):
            metric, factor = _FIELDS[field[2].lower()]
            unit, direction = "bytes" if metric == BYTES else metric, "in" if field[1] in "rR" else "out"
            values = table.numbers(column).clip(-1e300, 1e300) * factor
            traces += [
                Trace(link_name(port[0], port[1], direction), times[rows], values[rows], None, metric, Kind.RATE, unit)
                for port, rows in ports.items()
            ]
    return traces
