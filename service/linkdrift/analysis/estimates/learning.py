"""Learn a model from a file of flows: a matrix with a column for each flow, or flow records."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linkdrift.analysis.estimates.model_file import Learned, LearnedModelName
from linkdrift.ingest.files import ReadOptions, Table, read_series, read_table, read_text
from linkdrift.ingest.files.regular import usual_gap
from linkdrift.ingest.files.table import parse_table
from linkdrift.model.batch import BYTES
from linkdrift.model.config import Topology
from linkdrift.model.errors import InputError
from linkdrift.model.routing import ARROW, routing_of
from linkdrift.model.times import MINUTE
from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.network import FlowPatterns, SubflowPatterns, learn_flows, learn_subflows
from linkdrift_core.network.subflow import DATA_SIZE

_TIME = ("time", "timestamp", "end", "te", "start", "ts")
_SOURCE, _TARGET = ("source", "src", "origin", "ingress"), ("target", "dst", "destination", "egress")
_BYTES, _PACKETS, _PROTOCOL = ("bytes", "octets", "ibyt"), ("packets", "pkts", "ipkt"), ("protocol", "proto", "pr")
_HEADINGS = (*_SOURCE, *_TARGET, *_BYTES, *_PACKETS, *_PROTOCOL, "flow")
_HEAD_LINES = 50  # enough to find the header

_FLOW_RECORD_STEP = 5 * MINUTE  # records are summed over at least this, since one may stand for minutes of traffic
_LEAST_WINDOW = 4  # points, for a spread within it


class LearningResult(NamedTuple):
    learned: Learned
    notes: list[str]


def learn(
    path: Path,
    reading: ReadOptions,
    topology: Topology,
    model: LearnedModelName | None,
    window: int,
    components: int,
    udp_subflows: int,
) -> LearningResult:
    """Without a `model`: subflow from records that have packets and protocols, and otherwise mean-variance."""
    flows, notes = routing_of(topology).flows, list[str]()
    patterns: FlowPatterns | SubflowPatterns
    if not _holds_flow_records(path, reading):
        if model == "subflow":
            raise InputError(
                "the subflow model is learned from records: time, source, target, protocol, packets, bytes"
            )
        rates, step = _matrix(path, reading, flows, notes)
        patterns = learn_flows(rates, max(round(window / step), _LEAST_WINDOW), components)
    else:
        table = read_table(path, reading, _HEADINGS)
        table, flow = _known_flow_records(table, flows, notes)
        times, octets = table.times(table.require(*_TIME)), _counts(table, _BYTES)
        step = reading.step or max(int(usual_gap([np.unique(times)])), _FLOW_RECORD_STEP)
        slots = (times - times.min()) // step
        length = max(round(window / step), _LEAST_WINDOW)
        if model == "subflow" or (not model and None not in (table.find(*_PACKETS), table.find(*_PROTOCOL))):
            tcp = np.isin(np.char.lower(table.text(table.require(*_PROTOCOL))), ("tcp", "6"))
            packets = _counts(table, _PACKETS)
            used = (packets > 0) & (octets > 0)
            _check_sizes(table, octets, packets)
            columns = (slots // length, flow, tcp, packets, octets)
            patterns = learn_subflows(
                *(column[used] for column in columns),
                flow_count=len(flows),
                udp_subflows=udp_subflows,
                components=components,
            )
        else:
            labels, rows = np.unique(slots, return_inverse=True)
            rates = np.zeros((len(labels), len(flows)))
            np.add.at(rates, (rows, flow), octets)
            patterns = learn_flows(rates, length, components)
        notes += table.notes
    return LearningResult(learned_model(topology, flows, patterns), notes)


def learned_model(topology: Topology, flows: tuple[str, ...], patterns: FlowPatterns | SubflowPatterns) -> Learned:
    """The patterns as a model file's contents, with the topology and the flows' names."""
    fields: dict[str, Any] = {name: np.asarray(value).tolist() for name, value in patterns._asdict().items()}
    fields["means"] = (patterns.means / patterns.means.sum()).tolist()
    model: LearnedModelName = "mean-variance" if isinstance(patterns, FlowPatterns) else "subflow"
    return Learned(model=model, topology=topology, flows=flows, **fields)


def flow_shares(learned: Learned) -> Floats:
    """Each flow's share of the bytes."""
    volumes = np.reshape(learned.means, (len(learned.flows), -1)) @ [DATA_SIZE, *learned.udp_sizes]
    return volumes / volumes.sum()


def link_shares(learned: Learned) -> dict[str, float]:
    """The share of the bytes that crosses each link."""
    routing = routing_of(learned.topology)
    return dict(zip(routing.links, (routing.matrix @ flow_shares(learned)).tolist(), strict=True))


def _holds_flow_records(path: Path, reading: ReadOptions) -> bool:
    head = "\n".join(read_text(path, reading.encoding).split("\n", _HEAD_LINES)[:_HEAD_LINES])
    try:
        table = parse_table(head + "\n", str(path), reading, _HEADINGS)
    except InputError:
        return False  # no CSV; the reader of measurements knows other formats, and says why if this is none of them
    return table.find("flow") is not None or None not in (table.find(*_SOURCE), table.find(*_TARGET))


def _matrix(path: Path, reading: ReadOptions, flows: tuple[str, ...], notes: list[str]) -> tuple[Floats, int]:
    series = read_series(path, reading, aligned=True)
    notes += series[0].notes
    series = [each for each in series if each.metric == (reading.metric or BYTES)] or series
    numbers = _flow_numbers([each.link for each in series], flows, str(path), notes)
    rates = np.full((len(series[0].values), len(flows)), np.nan)
    for each, number in zip(series, numbers, strict=True):
        if number >= 0:
            rates[:, number] = each.values * each.to_rate
    return rates, series[0].step or _FLOW_RECORD_STEP


def _known_flow_records(table: Table, flows: tuple[str, ...], notes: list[str]) -> tuple[Table, Ints]:
    """The records of the topology's flows, and their flows' numbers."""
    if table.find(*_SOURCE) is None:
        names = table.text(table.require("flow"))
    else:
        ends = table.text(table.require(*_SOURCE)), table.text(table.require(*_TARGET))
        names = [ARROW.join(pair) for pair in zip(*ends, strict=True)]
    if not names:
        raise InputError(f"{table.path} has no records")
    numbers = _flow_numbers(names, flows, table.path, notes)
    return table.take(np.flatnonzero(numbers >= 0).tolist()), numbers[numbers >= 0]


def _flow_numbers(names: list[str], flows: tuple[str, ...], path: str, notes: list[str]) -> Ints:
    """-1 for a name that is none of the flows."""
    number, distinct = {flow: index for index, flow in enumerate(flows)}, dict.fromkeys(names)
    if not distinct.keys() & number.keys():
        example = f"such as {flows[0]!r}" if flows else "which has none"
        raise InputError(f"{path} has {names[0][:60]!r}, but no flow of the topology, {example}")
    # Traffic from a router to itself crosses no link, and nobody will miss it.
    if unknown := [name for name in distinct if name not in number and len(set(name.split(ARROW))) != 1]:
        notes.append(f"{len(unknown):,} flows are not in the topology and are left out, such as {unknown[0]!r}")
    if absent := [flow for flow in flows if flow not in distinct]:
        notes.append(f"{len(absent):,} flows of the topology have no data and count as idle, such as {absent[0]!r}")
    return np.array([number.get(name, -1) for name in names])


def _counts(table: Table, names: tuple[str, ...]) -> Floats:
    counts = table.numbers(table.require(*names))
    if (bad := ~((counts >= 0) & (counts < 2**64))).any():
        raise table.error(int(bad.argmax()), f"{names[0]} must be a count, of 0 or more")
    return counts


def _check_sizes(table: Table, octets: Floats, packets: Floats) -> None:
    if (bad := (packets > 0) & (octets > 0) & ((octets < packets) | (octets > 2**16 * packets))).any():
        row = int(bad.argmax())
        raise table.error(row, f"{packets[row]:g} packets cannot hold {octets[row]:g} bytes")
