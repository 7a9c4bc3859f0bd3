"""Settling what each series measures, from the file, the flags and its name, and saying what was assumed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from linkdrift.ingest.files.headings import Heading, read_heading
from linkdrift.ingest.files.numbers import MAX_COUNT, quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.traces import Contents, Trace, with_measure
from linkdrift.model.batch import BYTES, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import SECOND

_UNIT_WORD = re.compile(r"(?<![a-z])(?:(bits|bps)|bytes)(?![a-z])|octets", re.IGNORECASE)
# Traffic does not rise this many times in a row; a counter does.
_COUNTER_RISES = 30
# No link carries more in a second, so a name whose prefix would make it so tells something else, such as its speed.
_MOST_PER_SECOND = 1e14
# Under "transit 100 Mbps", larger values are bits per second.
_MOST_UNDER_A_SPEED = 1e5
_TAKEN_AS = {Kind.RATE: "rates in bits per second", Kind.DELTA: "bytes per interval", Kind.COUNTER: "counters of bytes"}
_EXAMPLES = 3


def settle(contents: Contents, options: ReadOptions, path: Path | str) -> None:
    """Give each series its metric, kind and unit."""
    traces, by_name = [], dict[str, str]()
    for trace in contents.traces:
        _check_flags(trace, options, path)
        said = _said_by_name(trace, contents.unit_in_title, options)
        trace = _with_name(trace, said, options)
        if said.measure and (said.measure.factor != 1 or said.measure.period > 1 or said.unit == "Bps"):
            by_name.setdefault(said.unit, f"{quote(trace.link)} in {said.unit}{_base_of(trace)}")
        traces.append(trace)
    if by_name:
        contents.notes.append(f"units are taken from names and titles: {', '.join(list(by_name.values())[:_EXAMPLES])}")
    if contents.timed:
        contents.notes += _assumptions(traces, options)
    contents.traces = [_completed(trace, options, path) for trace in traces]


def usual_unit(kind: Kind | None) -> str:
    """The unit of traffic where nobody names one."""
    return "bits" if kind == Kind.RATE else "bytes"


def _check_flags(trace: Trace, options: ReadOptions, path: Path | str) -> None:
    """Where the file and a flag both speak, they must agree."""
    if trace.kind is not None and options.kind not in (None, trace.kind) and not _is_delta_too(trace, options):
        said = trace.kind.name.lower()
        raise InputError(f"{path} says that {quote(trace.link)} is a {said}: leave out --kind, or give --kind {said}")
    if trace.unit in ("bits", "bytes") and options.unit not in (None, trace.unit):
        raise InputError(f"{path} says that {quote(trace.link)} is in {trace.unit}: leave out --unit")


def _is_delta_too(trace: Trace, options: ReadOptions) -> bool:
    """Bits per hour, once an hour, are also bits per interval."""
    if options.kind != Kind.DELTA or trace.period <= 1 or len(trace.times) < 2:
        return False
    return bool(abs(np.median(np.diff(np.sort(trace.times))) / (trace.period * SECOND) - 1) < 0.1)


def _said_by_name(trace: Trace, title: str, options: ReadOptions) -> Heading:
    if trace.unit:
        return Heading()
    for name in filter(None, (trace.heading, trace.link, title)):
        said = read_heading(name)
        if not said.measure:
            continue
        metric = BYTES if said.measure.base in ("bits", "bytes") else said.measure.base
        if (trace.metric or options.metric or metric) != metric:
            return Heading()
        usual = np.median(values) if len(values := trace.values[trace.values > 0]) else 0
        if said.may_be_speed and usual > _MOST_UNDER_A_SPEED:
            continue
        is_rate = (trace.kind if options.kind is None else options.kind) in (None, Kind.RATE)
        if said.measure.factor == 1 or not is_rate or usual < _MOST_PER_SECOND / said.measure.factor:
            return said
    return Heading()


def _with_name(trace: Trace, said: Heading, options: ReadOptions) -> Trace:
    """A name is only a hint, which a flag or a column of kinds overrules."""
    if measure := said.measure:
        if trace.kind not in (None, Kind.RATE) or options.kind not in (None, Kind.RATE):
            measure = measure._replace(period=0)
        if options.unit and measure.base in ("bits", "bytes"):
            measure = measure._replace(base=options.unit)
        return with_measure(trace, measure)
    if not (trace.unit or options.unit) and (word := _UNIT_WORD.search(trace.link)):
        return replace(trace, unit="bits" if word[1] else "bytes")
    return trace


def _base_of(trace: Trace) -> str:
    return f" ({trace.unit})" if trace.unit in ("bits", "bytes") else ""


def _assumptions(traces: list[Trace], options: ReadOptions) -> list[str]:
    """Each of these may be wrong by orders of magnitude."""
    notes, kinds, counts = [], set(), []
    unsaid = [trace for trace in traces if trace.kind is None and options.kind is None]
    if rising := next((trace for trace in unsaid if _only_rises(trace)), None):
        notes.append(f"{quote(rising.link)} only ever rises: if it is a counter, give --kind counter")
    for trace in traces:
        if _metric(trace, options) == BYTES and not (trace.unit or options.unit):
            kinds.add(_kind(trace, options))
        elif trace.kind is None and options.kind is None:
            counts.append(trace)
    notes += [
        f"values are taken as {what} (see --kind and --unit)" for kind, what in _TAKEN_AS.items() if kind in kinds
    ]
    if counts:
        metric = _metric(counts[0], options)
        what = (counts[0].unit or options.unit) if metric == BYTES else metric
        notes.append(
            f"{quote(counts[0].link)}{' and others are' if len(counts) > 1 else ' is'} taken as a rate, in {what} per "
            "second: for counts per interval give --kind delta, and for running totals --kind counter"
        )
    return notes


def _only_rises(trace: Trace) -> bool:
    steps = np.diff(trace.present().values)
    return bool((steps > 0).sum() >= _COUNTER_RISES * (1 + (steps < 0).sum()) and (steps > 0).mean() > 0.5)


def _metric(trace: Trace, options: ReadOptions) -> str:
    return trace.metric or options.metric or BYTES


def _kind(trace: Trace, options: ReadOptions) -> Kind:
    return next(kind for kind in (options.kind, trace.kind, Kind.RATE) if kind is not None)


def _completed(trace: Trace, options: ReadOptions, path: Path | str) -> Trace:
    kind, metric = _kind(trace, options), _metric(trace, options)
    unit = (trace.unit or options.unit or "") if metric == BYTES else ""
    values, counts = trace.values, trace.counts
    if kind == Kind.RATE and trace.period > 1:
        values = values / trace.period
    if kind == Kind.COUNTER and counts is None:
        readings = np.nan_to_num(values)
        if (wrong := (readings < 0) | (readings >= float(MAX_COUNT))).any():
            raise InputError(f"{path}: {readings[wrong][0]:g} of {quote(trace.link)} cannot be a counter's reading")
        counts = np.rint(readings).astype(np.uint64)
    return replace(trace, values=values, counts=counts, kind=kind, metric=metric, unit=unit, period=0)
