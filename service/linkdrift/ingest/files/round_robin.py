"""What MRTG logs, and what `rrdtool fetch`, `xport` and `dump` print."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from linkdrift.ingest.files.archives import choose_step
from linkdrift.ingest.files.headings import read_heading
from linkdrift.ingest.files.markup import parse_xml, text_of
from linkdrift.ingest.files.numbers import is_nothing, quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.table import Table
from linkdrift.ingest.files.traces import Contents, Trace
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import MINUTE, SECOND, format_duration, format_time
from linkdrift_core.arrays import Ints

MRTG_LOG = re.compile(r"\s*\d{9,10}([ \t]+-?\d+){2}[ \t]*\n\s*\d{9,10}([ \t]+\d+){4}\s")
RRD_FETCH = re.compile(r"\s*+([^\n]++\n\s*+)?\d{9,10}: ")
_MRTG_STEP = 5 * MINUTE
_MRTG_RUN = 3  # so many longer gaps in a row are the next, coarser part of the log, and not a missed run
_CONSOLIDATIONS = ("AVERAGE", "LAST", "MAX", "MIN")  # best first; any other archive holds a forecast's state
_COUNTED = ("COUNTER", "DERIVE", "ABSOLUTE", "DCOUNTER", "DDERIVE")  # the sources that are stored per second


def _rows(text: str) -> dict[int, list[str]]:
    return {line: row for line, row in enumerate(map(str.split, text.split("\n")), 1) if row}


def _table(path: str, names: list[str], rows: dict[int, list[str]], options: ReadOptions, place: str = "line") -> Table:
    for line, row in rows.items():
        if len(row) != len(names):
            raise InputError(f"{path}, {place} {line} has {len(row)} values, and should have {len(names)}")
    if not rows:
        raise InputError(f"{path} has no rows of data")
    table = Table(path, names, list(zip(*rows.values(), strict=True)), list(rows), " ", options, place=place)
    # rrdtool follows the locale's decimal mark, and writes no thousands marks.
    return replace(
        table, columns=[[cell.replace(",", ".") for cell in cells] for cells in table.columns], separator=","
    )


def _contents(table: Table) -> Contents:
    times, repeats = table.times(0), Counter(table.names[1:])
    names = [name if name and repeats[name] == 1 else f"{name or 'column'} {n}" for n, name in enumerate(table.names)]
    return Contents([Trace(names[n], times, table.numbers(n)) for n in range(1, len(names))], table.notes)


def read_mrtg(text: str, path: str, options: ReadOptions) -> Contents:
    """After a line of counters come mean and peak bytes per second, newest first, at ever longer steps."""
    rows = dict(list(_rows(text).items())[1:])
    table = _table(path, ["time", "in", "out", "peak in", "peak out"], rows, options)
    times, step = table.times(0), options.step or _MRTG_STEP
    gaps = -np.diff(times)
    if (gaps < 0).any():
        raise table.error(int((gaps < 0).argmax()) + 1, "the time is later than the one above, unlike in an MRTG log")
    too_long = np.append(gaps > max(step, _MRTG_STEP), np.ones(_MRTG_RUN, bool))
    end = int(np.lib.stride_tricks.sliding_window_view(too_long, _MRTG_RUN).all(axis=1).argmax()) + 1
    if end < len(times):
        table.note(
            f"before {format_time(times[end - 1])} MRTG keeps only means over more than {format_duration(step)}, "
            "which are left out: a longer --step (30m, 2h, 1d) reaches further back"
        )
    name = Path(path).name.removesuffix(".gz").rpartition(".")[0] or Path(path).name
    traces = []
    for column, direction in ((1, "in"), (2, "out")):
        trace = Trace(f"{name}:{direction}", times[:end], table.numbers(column)[:end], kind=Kind.RATE, unit="bytes")
        traces.append(_averaged(trace, np.append(gaps, step)[:end], step) if step > _MRTG_STEP else trace)
    return Contents(traces, table.notes)


def _averaged(trace: Trace, lengths: Ints, step: int) -> Trace:
    """Means over one step, each row weighing as much as the time that it covers."""
    ends, slots = np.unique(-(-trace.times.astype(np.int64) // step) * step, return_inverse=True)
    weights = np.clip(lengths, 1, step)
    return replace(trace, times=ends, values=np.bincount(slots, trace.values * weights) / np.bincount(slots, weights))


def read_fetch(text: str, path: str, options: ReadOptions) -> Contents:
    rows = _rows(text)
    first = next(iter(rows))
    names = [""] * (len(rows[first]) - 1) if rows[first][0].endswith(":") else rows.pop(first)
    rows = {line: [row[0].removesuffix(":"), *row[1:]] for line, row in rows.items()}
    return _contents(_table(path, ["time", *names], rows, options))


def read_xport_xml(text: str, path: str, options: ReadOptions) -> Contents:
    root = parse_xml(text, path)
    meta: dict[str, Any] = {name: root.findtext(f"meta/{name}") for name in ("start", "end", "step")}
    meta["legend"] = [entry.text or "" for entry in root.iterfind("meta/legend/entry")]
    data = [[cell.text for cell in row] for row in root.iterfind("data/row")]
    return read_xport({"meta": meta, "data": data}, path, options)


def read_xport(document: Any, path: str, options: ReadOptions) -> Contents:
    """Rows start with their time only if rrdtool was asked for it; otherwise the last one is at `end`."""
    try:
        meta, data = document["meta"], document["data"]
        names = [name.strip() for name in meta["legend"]]
        rows = [["" if cell is None else str(cell).strip() for cell in row] for row in data]
        if rows and len(rows[0]) == len(names):
            start, end, step = (int(float(meta[key])) for key in ("start", "end", "step"))
            # Older versions give as `start` the beginning of the first interval, not its end.
            if end - (len(rows) - 1) * step not in (start, start + step):
                raise InputError(f"{path} has {len(rows)} rows, which do not fit its start, end and step")
            rows = [[str(end - (len(rows) - number) * step), *row] for number, row in enumerate(rows, 1)]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{path} is not as `rrdtool xport` writes it: it needs a legend, start, end and step"
        ) from None
    return _contents(_table(path, ["time", *names], dict(enumerate(rows, 1)), options, "row"))


def read_dump(text: str, path: str, options: ReadOptions) -> Contents:
    """An archive's rows have no times, but in comments: its last one ends at the last whole step before the update."""
    root = parse_xml(text, path)
    archives = [each for each in root.iterfind("rra") if not all(is_nothing(v.text or "") for v in each.iter("v"))]
    function = next((name for name in _CONSOLIDATIONS if any(text_of(each, "cf") == name for each in archives)), None)
    if function is None:
        raise InputError(f"{path} has no values: every archive is empty or NaN")
    base, updated = _whole(root, "step", path), _whole(root, "lastupdate", path)
    # Of two archives with one step, the longer stands.
    archives.sort(key=lambda each: len(each.findall("database/row")))
    by_step = {
        base * _whole(each, "pdp_per_row", path) * SECOND: each for each in archives if text_of(each, "cf") == function
    }
    step, notes = choose_step(by_step, options.step)
    if function != "AVERAGE":
        notes.append(f"there is no archive of means, so that of {function} is read")
    data, seconds = by_step[step].findall("database/row"), step // SECOND
    first = updated - updated % seconds - len(data) * seconds
    rows = {n: [str(first + n * seconds), *((v.text or "").strip() for v in row)] for n, row in enumerate(data, 1)}
    sources = root.findall("ds")
    contents = _contents(_table(path, ["time", *(text_of(each, "name") for each in sources)], rows, options, "row"))
    for number, (trace, source) in enumerate(zip(contents.traces, sources, strict=True)):
        if text_of(source, "type") in _COUNTED:
            is_unsaid = not (options.unit or options.metric or read_heading(trace.link).measure)
            contents.traces[number] = replace(trace, kind=Kind.RATE, unit="bytes" if is_unsaid else "")
            notes += ["rrdtool's counters are taken to count bytes (see --unit and --metric)"] * is_unsaid
    return Contents(contents.traces, list(dict.fromkeys(notes + contents.notes)))


def _whole(element: Element, child: str, path: str) -> int:
    text = text_of(element, child)
    if not re.fullmatch(r"[1-9][0-9]{0,9}", text):
        raise InputError(f"{path} is not as `rrdtool dump` writes it: its {child} is {quote(text)}")
    return int(text)
