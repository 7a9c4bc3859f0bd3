"""Telling a file's format, and settling what it leaves unsaid."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from linkdrift.ingest.files import graphers, labelled, round_robin
from linkdrift.ingest.files.layouts import HEADINGS, read_layout
from linkdrift.ingest.files.numbers import MAX_COUNT, quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import near_twins, parse_table
from linkdrift.ingest.files.text import read_text
from linkdrift.ingest.files.traces import Contents, Trace, rows_by_key
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.config import matches
from linkdrift.model.errors import InputError

_UNIT_WORD = re.compile(r"(?<![a-z])(?:(bits|bps)|bytes)(?![a-z])|octets", re.IGNORECASE)
_JSON = re.compile(r'\s*+((//|#).*\s*+)?(\{\s*["}]|\[\s*[{\[\]])')
_BY_START = (
    (re.compile(r"\s*<[?!a-z]"), round_robin.read_xport_xml),
    (round_robin.MRTG_LOG, round_robin.read_mrtg),
    (round_robin.RRD_FETCH, round_robin.read_fetch),
)
# Traffic does not rise this many times in a row; a counter does.
_COUNTER_RISES = 30


def read_contents(path: Path | str, options: ReadOptions, needs_times: bool) -> Contents:
    """A file's series, each with its metric, kind and unit."""
    text = read_text(path, options.encoding)
    contents = _read(text, str(path), options, needs_times)
    traces = _chosen(contents.traces, options.links, path)
    if all(np.isnan(trace.values).all() for trace in traces):
        raise InputError(f"{path} has no values: every cell is empty or NaN")
    if twins := near_twins(trace.link for trace in traces):
        contents.notes.append(f"{quote(twins[0])} and {quote(twins[1])} are spelled differently, and so are two links")
    if options.kind is None and contents.timed:
        rising = [trace.link for trace in traces if trace.kind is None and _only_rises(trace)]
        if rising:
            contents.notes.append(f"{quote(rising[0])} only ever rises: if it is a counter, give --kind counter")
    contents.traces = _joined([_with_options(trace, options, path) for trace in traces], path)
    return contents


def _read(text: str, path: str, options: ReadOptions, needs_times: bool) -> Contents:
    if _JSON.match(text):
        document = _parse_json(text, path)
        is_xport = isinstance(document, dict) and "meta" in document
        return (round_robin.read_xport if is_xport else labelled.read_prometheus)(document, path, options)
    for start, reader in _BY_START:
        if start.match(text):
            return reader(text, path, options)
    if labelled.is_influx(text):
        return labelled.read_influx(text, path, options)
    table = parse_table(text, path, options, HEADINGS)
    if graphers.is_cacti(table):
        table = graphers.from_cacti(table)
    elif graphers.is_prtg(table):
        table = graphers.from_prtg(table)
    return read_layout(table, needs_times)


def _parse_json(text: str, path: str) -> Any:
    try:
        # Numbers stay as they are spelled, for the reader of cells.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        if "\\u" in text:
            json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: the JSON is not valid: {error.msg}") from None
    except (RecursionError, UnicodeError):
        raise InputError(f"{path}: the JSON is nested too deeply, or its text is not Unicode") from None
    return document


def _joined(traces: list[Trace], path: Path | str) -> list[Trace]:
    """One trace for each series, though the file may hold it in several pieces."""
    joined = []
    for rows in rows_by_key([(trace.link, trace.metric) for trace in traces]).values():
        first, *others = pieces = [traces[row] for row in rows]
        if any((other.kind, other.unit) != (first.kind, first.unit) for other in others):
            raise InputError(f"{path} has {quote(first.link)} in more than one kind or unit")
        if others:
            arrays = [name for name in ("times", "values", "counts") if getattr(first, name) is not None]
            whole: Any = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in arrays}
            first = replace(first, **whole)
        joined.append(first)
    return joined


def _chosen(traces: list[Trace], patterns: tuple[str, ...], path: Path | str) -> list[Trace]:
    if not traces:
        raise InputError(f"{path} holds no series")
    for pattern in patterns:
        if not any(matches(trace.link, (pattern,)) for trace in traces):
            known = ", ".join(quote(trace.link) for trace in traces[:3]) + (", …" if len(traces) > 3 else "")
            raise InputError(f"{path} has no link {quote(pattern)}: it has {known}")
    return [trace for trace in traces if not patterns or matches(trace.link, patterns)]


def _only_rises(trace: Trace) -> bool:
    steps = np.diff(trace.present().values)
    return bool((steps > 0).sum() >= _COUNTER_RISES * (1 + (steps < 0).sum()) and (steps > 0).mean() > 0.5)


def _with_options(trace: Trace, options: ReadOptions, path: Path | str) -> Trace:
    """Fill in from the flags what the file does not say. Where both speak, they must agree."""
    if trace.kind is not None and options.kind not in (None, trace.kind):
        said = trace.kind.name.lower()
        raise InputError(f"{path} says that {quote(trace.link)} is a {said}: leave out --kind, or give --kind {said}")
    if trace.unit in ("bits", "bytes") and options.unit not in (None, trace.unit):
        raise InputError(f"{path} says that {quote(trace.link)} is in {trace.unit}: leave out --unit")
    kind = next(kind for kind in (trace.kind, options.kind, Kind.RATE) if kind is not None)
    metric = trace.metric or options.metric or BYTES
    unit = (trace.unit or options.unit or _unit_in_name(trace.link)) if metric == BYTES else ""
    counts = trace.counts
    if kind == Kind.COUNTER and counts is None:
        readings = np.nan_to_num(trace.values)
        if (wrong := (readings < 0) | (readings >= float(MAX_COUNT))).any():
            raise InputError(f"{path}: {readings[wrong][0]:g} of {quote(trace.link)} cannot be a counter's reading")
        counts = np.rint(readings).astype(np.uint64)
    return replace(trace, kind=kind, metric=metric, unit=unit, counts=counts)


def _unit_in_name(link: str) -> str:
    word = _UNIT_WORD.search(link)
    return "" if not word else "bits" if word[1] else "bytes"


def usual_unit(kind: Kind | None) -> str:
    """The unit of traffic where nobody names one."""
    return "bits" if kind == Kind.RATE else "bytes"


def unit_notes(traces: list[Trace]) -> list[str]:
    said = {
        Kind.RATE: "rates in bits per second",
        Kind.DELTA: "bytes per interval",
        Kind.COUNTER: "counters of bytes",
    }
    kinds = {trace.kind for trace in traces if trace.metric == BYTES and not trace.unit}
    return [f"values are taken as {what} (see --kind and --unit)" for kind, what in said.items() if kind in kinds]
