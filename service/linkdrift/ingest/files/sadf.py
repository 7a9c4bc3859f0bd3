"""The network statistics of sysstat's `sadf -d`, `-p` and `-j`."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import Table, parse_table, simplify, split_rows, trimmed
from linkdrift.ingest.files.traces import Contents, Trace, rows_by_key
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.names import link_name

# Each is per second, as rxNAME and txNAME. The kB of sysstat has 1,024 bytes; before version 8 it wrote bytes.
_FIELDS = {"kb": (BYTES, 1024), "byt": (BYTES, 1), "pck": ("packets", 1), "err": ("errors", 1), "drop": ("discards", 1)}
_FIELD = re.compile(rf"([rt])x({'|'.join(_FIELDS)})s?")  # without case or punctuation
_PER_SECOND = rf"[rt]x(?:{'|'.join(_FIELDS)})/s"
# In `-d` each activity has its own header, which comes again after a restart.
_HEADER = re.compile(r"^(?=.{0,400}?(?:hostname|interval))(?=.{0,400}?timestamp).*", re.IGNORECASE | re.MULTILINE)
_OF_NETWORK = re.compile(rf"(?=.*\biface\b).*\b{_PER_SECOND}\b", re.IGNORECASE)
_EVENT = re.compile(r"^.*(?:LINUX-RESTART|[;,\t]\"?COM ).*", re.MULTILINE)
# In `-p` each value has its own line: host, interval, time, interface, field and value.
_RECORD = re.compile(r"^[^\t;,\n]+([\t;,])\"?-?[\d.]+\"?\1\"?\d(?:(?:(?!\1).)+\1){3}\"?\d[^\t;\n]*\1*$", re.MULTILINE)
_RECORD_OF_NETWORK = re.compile(rf"{_PER_SECOND}\"?[\t;,]\"?\d")
_HEAD = 10_000  # characters, within which the first header or record lies
_NAMING = ("hostname", "timestamp", "iface")

_Record = tuple[int, str, str, str, str]  # its place in the file; host, time, interface and value


def is_sections(text: str) -> bool:
    return (
        bool(_HEADER.search(text, 0, _HEAD))
        and "/s" in text.lower()
        and any(map(_OF_NETWORK.match, _HEADER.findall(text)))
    )


def is_records(text: str) -> bool:
    return bool(
        _RECORD.search(text, 0, _HEAD) and _RECORD_OF_NETWORK.search(text) and not _HEADER.search(text, 0, _HEAD)
    )


def read_sections(text: str, path: str, options: ReadOptions) -> Contents:
    text, contents, line = _EVENT.sub("", text), Contents([]), 0
    tables: dict[tuple[str, ...], list[Table]] = defaultdict(list)
    for start, end in pairwise([0, *(header.start() for header in _HEADER.finditer(text)), len(text)]):
        section = text[start:end]
        if _OF_NETWORK.match(section):
            if "[...]" in section.partition("\n")[0]:
                raise InputError(f"{path} has all of its interfaces on one line: run sadf without -h")
            table = trimmed(parse_table(section, path, options, _NAMING, line))
            tables[tuple(table.names)].append(table)
            contents.notes += table.notes
        line += section.count("\n")
    for parts in tables.values():
        # A series goes on through a restart, and the order of its rows tells the clocks' repeated hour apart.
        columns: list[Any] = [[cell for part in parts for cell in part.columns[n]] for n in range(len(parts[0].names))]
        table = replace(parts[0], columns=columns, lines=[line for part in parts for line in part.lines])
        contents.traces += _traces(replace(table, notes=contents.notes))
    return contents


def read_records(text: str, path: str, options: ReadOptions) -> Contents:
    fields: dict[str, list[_Record]] = defaultdict(list)
    rows, lines, _ = split_rows(_EVENT.sub("", text), path)
    for line, row in zip(lines, rows, strict=True):
        if len(row) > 4 and _FIELD.fullmatch(simplify(row[4])):
            if len(row) < 6 or any(row[6:]):
                raise InputError(f"{path}, line {line} has {len(row)} cells, and sadf -p writes 6")
            fields[row[4].strip()].append((line, row[0], row[2], row[3], row[5]))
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
        if _FIELD.fullmatch(simplify(field)):
            lines, *columns = zip(*records, strict=True)
            table = Table(
                path, [*_NAMING, field], list(columns), lines, ",", options, notes=contents.notes, place=place
            )
            contents.traces += _traces(table)
    return contents


def _traces(table: Table) -> list[Trace]:
    if not len(table):
        return []
    time, host, interfaces = table.require("timestamp"), table.find("hostname"), table.text(table.require("iface"))
    if "" in interfaces:
        raise table.error(interfaces.index(""), "the interface has no name")
    ports = rows_by_key(list(zip([""] * len(table) if host is None else table.text(host), interfaces, strict=True)))
    times, traces = table.times(time, list(ports.values())), []
    for column, name in enumerate(table.names):
        if field := _FIELD.fullmatch(simplify(name)):
            metric, factor = _FIELDS[field[2]]
            unit, direction = "bytes" if metric == BYTES else metric, "in" if field[1] == "r" else "out"
            values = table.numbers(column).clip(-1e300, 1e300) * factor
            traces += [
                Trace(
                    link_name(port[0] or "unknown", port[1], direction),
                    times[rows],
                    values[rows],
                    None,
                    metric,
                    Kind.RATE,
                    unit,
                )
                for port, rows in ports.items()
            ]
    return traces
