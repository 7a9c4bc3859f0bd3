"""Exports whose series are a name with labels: Prometheus's JSON, and InfluxDB's CSV."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from linkdrift.ingest import catalog
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import Table, parse_table
from linkdrift.ingest.files.traces import Contents, Trace, rows_by_key
from linkdrift.ingest.mapping import SeriesLabels
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.names import link_name

# Each set of columns has its own annotations and header.
_INFLUX_HEADER = re.compile(r"^(?=.*\b_time\b).*\b(table|_value|_measurement)\b", re.IGNORECASE | re.MULTILINE)
_HEAD = 10_000  # characters, within which the first header lies
_ANNOTATION = re.compile(r'^"?#.*', re.MULTILINE)
_INFLUX_OWN = ("", "result", "table", "_start", "_stop", "_time", "_field", "_measurement")
_RISING = 0.9  # of a counter's steps; a query may have turned it into a rate and kept its name

_RawSeries = tuple[str, SeriesLabels, Table]  # a name, its labels, and a table of times and values


def read_prometheus(document: Any, path: str, options: ReadOptions) -> Contents:
    """A range query's answer, or only its `data` or its `result`."""
    if isinstance(document, dict) and document.get("status") == "error":
        raise InputError(f"{path} holds an error from Prometheus, and no data: {str(document.get('error'))[:200]}")
    for key in ("data", "result"):
        if isinstance(document, dict):
            document = document.get(key, document)
    found: list[_RawSeries] = []
    try:
        for number, series in enumerate([document] if isinstance(document, dict) else document, 1):
            labels = {name: str(value) for name, value in series["metric"].items()}
            if "values" not in series and "value" in series:
                raise InputError(f"{path} holds one instant: ask Prometheus for a range, with /api/v1/query_range")
            if pairs := [(str(time), "" if value is None else str(value)) for time, value in series["values"]]:
                columns: list[Any] = list(zip(*pairs, strict=True))
                lines, place = range(1, len(pairs) + 1), f"series {number}, sample"
                table = Table(path, ["time", "value"], columns, lines, ",", options, place=place)
                found.append((labels.pop("__name__", ""), labels, table))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is JSON, but not from a Prometheus range query, rrdtool, sadf or vnstat") from None
    return _contents(found, options, [])


def is_influx(text: str) -> bool:
    return bool(_INFLUX_HEADER.search(text, 0, _HEAD))


def read_influx(text: str, path: str, options: ReadOptions) -> Contents:
    text = _ANNOTATION.sub("", text)
    starts = [header.start() for header in _INFLUX_HEADER.finditer(text)]
    found: list[_RawSeries] = []
    notes: list[str] = []
    for start, end in pairwise([*starts, len(text)]):
        table = parse_table(text[start:end], path, options, ("_time",), text.count("\n", 0, start))
        notes += table.notes
        if len(table):
            found += _influx_series(replace(table, notes=notes))
    return _contents(found, options, notes)


def _influx_series(table: Table) -> list[_RawSeries]:
    names = [name.lower() for name in table.names]
    if "_time" not in names:
        raise InputError(f"{table.path} looks like InfluxDB's CSV, but has no column _time")
    others = [column for column, name in enumerate(names) if name not in _INFLUX_OWN]
    # A pivoted query has a column for each field.
    fields = [names.index("_value")] if "_value" in names else [n for n in others if table.is_numeric(n)]
    naming = [names.index(name) for name in ("_measurement", "_field") if name in names]
    tags = [column for column in others if column not in fields]
    keys = list(zip(*map(table.text, naming + tags), strict=True)) or [()] * len(table)
    found: list[_RawSeries] = []
    for key, rows in rows_by_key(keys).items():
        part = table.take(rows.tolist())
        labels = {table.names[tag]: value for tag, value in zip(tags, key[len(naming) :], strict=True) if value}
        for field in fields:
            name = "_".join([*key[: len(naming)], *([] if names[field] == "_value" else [table.names[field]])])
            columns = [part.columns[names.index("_time")], part.columns[field]]
            series = replace(part, names=["_time", table.names[field]], columns=columns)
            if series.is_numeric(1):
                found.append((name, labels, series))
            else:
                table.note("fields that hold text are left out")
    return found


def _contents(found: list[_RawSeries], options: ReadOptions, notes: list[str]) -> Contents:
    """Interface counters get the names that they get from a collector; other series keep theirs."""
    meanings = [catalog.find(name, labels) for name, labels, _ in found]
    counted = [each for each in meanings if each and each.meaning.kind == Kind.COUNTER]
    best = {_series_of(each) for each in counted if not each.meaning.fallback}
    traces = []
    for (name, labels, table), known in zip(found, meanings, strict=True):
        if (
            known
            and counted
            and (known.meaning.kind != Kind.COUNTER or (known.meaning.fallback and _series_of(known) in best))
        ):
            notes.append("interfaces' speeds, states and lesser counters are left out")
            continue
        pairs = ",".join(f'{label}="{value}"' for label, value in sorted(labels.items()))
        trace = Trace(f"{name}{{{pairs}}}" if pairs else name or "value", table.times(0), table.numbers(1))
        is_counter = bool(known and counted)
        if known and is_counter:
            link, metric = _series_of(known)
            trace = replace(trace, link=link, metric=metric)
        kind = options.kind
        if kind is None and (is_counter or name.endswith("_total")) and _rises(trace):
            kind = Kind.COUNTER
        if kind == Kind.COUNTER:
            # A query may have turned a rate's bytes into bits, but hardly a counter's.
            unit = "bytes" if trace.metric == BYTES else ""
            trace = replace(trace, kind=kind, unit=unit, counts=table.measured(1, exact=True).counts)
        traces.append(trace)
        notes += [note for note in table.notes if note not in notes]
    return Contents(traces, list(dict.fromkeys(notes)))


def _series_of(found: catalog.InterfaceSeries) -> tuple[str, str]:
    interface = found.interface or f"ifIndex.{found.if_index}"
    return link_name(found.device, interface, found.meaning.direction), found.meaning.metric


def _rises(trace: Trace) -> bool:
    steps = np.diff(trace.present().values)
    return bool((steps < 0).sum() <= (1 - _RISING) * len(steps))
