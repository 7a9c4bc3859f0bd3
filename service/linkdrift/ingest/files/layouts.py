"""Measurements in a table: wide, with a column per link, or long, with a column that names the link."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from linkdrift.ingest.files.numbers import quote
from linkdrift.ingest.files.table import Table, simplify
from linkdrift.ingest.files.timeline import INDEX_NAMES, TIME_NAMES, Timeline, find_timeline
from linkdrift.ingest.files.traces import Contents, Trace, rows_by_key
from linkdrift.ingest.files.units import Measure, parse_unit, split_unit
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Floats, Ints

_LINK_NAMES = ("link", "linkname", "linkid", "series", "interface", "ifname", "port", "name")
_DEVICE_NAMES = ("device", "host", "hostname", "router", "instance")
_DIRECTIONS = {"in": "in", "inbound": "in", "rx": "in", "out": "out", "outbound": "out", "tx": "out"}
_KINDS = {"delta": Kind.DELTA, "counter": Kind.COUNTER, "rate": Kind.RATE}
HEADINGS = (*TIME_NAMES, *INDEX_NAMES[:2], "link", "series", "value")


def read_layout(table: Table, needs_times: bool) -> Contents:
    timeline = find_timeline(table, needs_times)
    table = timeline.table
    names, measures = _names_and_units(timeline)
    table = replace(table, names=names)
    free = [column for column in range(len(names)) if column not in timeline.spent]
    value = table.find("value")
    naming = _naming_columns(table, timeline, free, value)
    links = _links(table, naming)
    if links is None:
        traces = _wide(table, timeline, free, measures)
    else:
        numeric = [value] if value is not None else _numeric(table, [n for n in free if n not in naming])
        traces = _long(table, timeline, links, numeric, measures)
    return Contents(traces, table.notes, timeline.timed)


def _names_and_units(timeline: Timeline) -> tuple[list[str], list[Measure | None]]:
    table = timeline.table
    names, measures = map(list, zip(*map(split_unit, table.names), strict=True))
    for column, cell in enumerate(timeline.units):
        measures[column] = measures[column] or parse_unit(cell)
    repeats = Counter(names)
    if table.above and any(name and count > 1 for name, count in repeats.items()):
        # A row of merged cells above the header: each device over its `in` and `out`.
        group = ""
        for column, cell in enumerate(table.above[-1]):
            if column not in timeline.spent and (group := cell.strip() or group):
                names[column] = f"{group}:{names[column]}"
    return names, measures


def _naming_columns(table: Table, timeline: Timeline, free: list[int], value: int | None) -> list[int]:
    """The columns that together name each row's link; none in a wide table."""
    link = table.find(*_LINK_NAMES)
    if link in free and link is not None and (_is_long(table, link, value) or not table.is_numeric(link)):
        device, direction = table.find(*_DEVICE_NAMES), table.find("direction")
        whole = simplify(table.names[link]).startswith(("link", "series"))
        return [n for n in (None if whole else device, link, direction) if n is not None]
    if timeline.column is None or len(set(table.columns[timeline.column])) > len(table) * 0.75:
        return []
    # The times repeat, so the rows differ in something else.
    described = {table.find(name) for name in ("metric", "kind", "unit")}
    return [column for column in free if not table.is_numeric(column) and column not in described]


def _is_long(table: Table, link: int, value: int | None) -> bool:
    return value is not None and simplify(table.names[link]) != "name"


def _links(table: Table, naming: list[int]) -> list[str] | None:
    if not naming:
        return None
    links = table.text(naming[0])
    for column in naming[1:]:
        joint = ":" if simplify(table.names[column]) == "direction" else "/"
        links = [joint.join(filter(None, pair)) for pair in zip(links, table.text(column), strict=True)]
    if "" in links:
        raise table.error(links.index(""), "the link has no name")
    return links


def _numeric(table: Table, columns: list[int]) -> list[int]:
    numeric = [column for column in columns if table.is_numeric(column)]
    if not numeric:
        if columns:
            table.numbers(columns[-1])
        raise InputError(f"{table.path} has no column of values: its header is {quote(', '.join(table.names))}")
    for column in sorted(set(columns) - set(numeric)):
        if simplify(table.names[column]) not in ("metric", "kind", "unit"):
            table.note(f"column {quote(table.names[column])} holds text, not numbers, and is left out")
    for name, count in Counter(table.names[column] for column in numeric).items():
        if name and count > 1:
            raise InputError(f"{table.path} has {count} columns named {quote(name)}: give each its own name")
    return numeric


def _times(table: Table, timeline: Timeline, series: list[Ints]) -> Ints | Floats:
    if timeline.column is None:
        positions = np.empty(len(table), np.int64)
        for rows in series:
            positions[rows] = np.arange(len(rows))
        return positions
    if timeline.timed:
        return table.times(timeline.column, series)
    index = table.numbers(timeline.column)
    if np.isnan(index).any():
        raise table.error(np.isnan(index).argmax().item(), f"{quote(table.names[timeline.column])} is missing")
    return index


def _wide(table: Table, timeline: Timeline, free: list[int], measures: list[Measure | None]) -> list[Trace]:
    if any(table.find(name) in free and not table.is_numeric(table.require(name)) for name in ("metric", "unit")):
        stem = Path(table.path).name.partition(".")[0] or "value"
        return _long(table, timeline, [stem] * len(table), _numeric(table, free), measures)
    numeric = _numeric(table, free)
    if any(table.names) and (unnamed := [column for column in numeric if not table.names[column]]):
        raise InputError(f"{table.path}: column {unnamed[0] + 1} has numbers and no name in the header")
    times = _times(table, timeline, [np.arange(len(table))])
    return [_trace(table, n, table.names[n] or f"column {n + 1}", times, measures[n]) for n in numeric]


def _long(
    table: Table, timeline: Timeline, links: list[str], numeric: list[int], measures: list[Measure | None]
) -> list[Trace]:
    metrics, kinds, units = (_optional(table, name) for name in ("metric", "kind", "unit"))
    groups = rows_by_key(list(zip(links, metrics, kinds, units, strict=True)))
    times = _times(table, timeline, list(groups.values()))
    traces = []
    for column in numeric:
        heading = simplify(table.names[column])
        # One reading of the whole column is quickest, and sees all that there is to tell the decimal mark by.
        mixed = any(kinds) or not all(cell[-1:].isdigit() for cell in table.sample(column))
        whole = None if mixed else _trace(table, column, "", times, None)
        decimal = table.decimal_mark(column) if mixed else None
        for (link, metric, kind, unit), rows in groups.items():
            if kind and kind.lower() not in _KINDS:
                raise table.error(rows[0], f"the kind {quote(kind)} is not delta, counter or rate")
            if whole:
                trace = whole.take(rows)
            else:
                options = replace(table.options, kind=_KINDS.get(kind.lower(), table.options.kind), decimal=decimal)
                trace = _trace(replace(table.take(rows.tolist()), options=options), column, "", times[rows], None)
            trace = replace(trace, link=link, metric=_metric(metric) or trace.metric)
            trace = replace(trace, kind=_KINDS.get(kind.lower(), trace.kind))
            if heading in _DIRECTIONS:
                trace = replace(trace, link=f"{link}:{_DIRECTIONS[heading]}")
            elif len(numeric) > 1 or heading in ("packets", "errors", "discards"):
                trace = replace(trace, metric=" ".join(filter(None, (metric, _metric(table.names[column])))))
            stated = parse_unit(unit) or measures[column] or (parse_unit(heading) if len(heading) > 2 else None)
            traces.append(with_measure(trace, stated))
    return traces


def _optional(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return [""] * len(table) if column is None else table.text(column)


def _metric(name: str) -> str:
    return name.lower() if name.lower() in ("bytes", "packets", "errors", "discards") else name


def _trace(table: Table, column: int, link: str, times: Ints | Floats, measure: Measure | None) -> Trace:
    numbers = table.measured(column, exact=table.options.kind == Kind.COUNTER)
    trace = with_measure(Trace(link, times, numbers.values, numbers.counts), numbers.measure)
    return with_measure(trace, measure)


def with_measure(trace: Trace, measure: Measure | None) -> Trace:
    """Apply a unit, unless the cells had their own."""
    if measure is None or trace.unit:
        return trace
    if measure.factor != 1:
        with np.errstate(over="ignore"):
            values = trace.values * measure.factor
        trace = replace(trace, values=np.where(np.isinf(values), np.nan, values), counts=None)
    kind = Kind.RATE if measure.per_second else trace.kind
    metric = trace.metric or ("packets" if measure.base == "packets" else "")
    return replace(trace, metric=metric, kind=kind, unit=measure.base)
