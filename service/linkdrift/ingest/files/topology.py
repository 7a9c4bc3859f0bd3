"""A topology file: a list of links with their ends, a routing matrix, or GraphML."""

from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from linkdrift.ingest.files import markup
from linkdrift.ingest.files.graphml import read_graphml
from linkdrift.ingest.files.headings import speed_unit
from linkdrift.ingest.files.numbers import is_fault, quote
from linkdrift.ingest.files.options import ReadOptions
from linkdrift.ingest.files.spellings import Speller, decomposed, is_decomposed
from linkdrift.ingest.files.table import Table, near_twins, parse_table, trimmed
from linkdrift.ingest.files.text import read_text
from linkdrift.ingest.files.units import Measure, parse_unit, split_unit
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Floats

_LINK = ("link", "linkname", "linkid", "name")
_SOURCE = ("source", "src", "from")
_TARGET = ("target", "dst", "destination", "to")
_WEIGHT = ("weight", "cost", "metric")
_CAPACITY = ("capacity_bps", "capacity", "capacity_kbps", "capacity_mbps", "capacity_gbps")
# Shares are written with a few digits, and may add up to a little more than the whole.
_ROUNDING = 1e-3
_DOUBTFUL_CAPACITY = 1e6  # bits per second


def read_topology(path: Path | str, options: ReadOptions | None = None) -> Topology:
    options = options or ReadOptions()
    text = read_text(path, options.encoding)
    topology = _parse(text, path, options)
    return Topology.model_validate_json(decomposed(topology.model_dump_json())) if is_decomposed(text) else topology


def _parse(text: str, path: Path | str, options: ReadOptions) -> Topology:
    if markup.root_name(text) == "graphml":
        return read_graphml(text, str(path))
    if markup.XML.match(text):
        raise InputError(f"{path} is XML or a web page, and not GraphML: it starts {quote(text.strip())}")
    table = trimmed(parse_table(text, str(path), options, (*_LINK, *_SOURCE, *_TARGET)))
    if not len(table):
        raise InputError(f"{path} has a header and no links")
    is_graph = table.find(*_SOURCE, *_TARGET, *_WEIGHT, *_CAPACITY) is not None
    try:
        return _graph(table) if is_graph else _matrix(table)
    except InputError as error:
        # The flags are about the measurements, so here the file itself must be made plain.
        advice = "write it with no thousands mark, or with another number of decimals"
        message = str(error).replace("give --decimal point or comma", advice).replace(" (see --decimal)", "")
        raise InputError(message) from None


def capacity_notes(topology: Topology) -> list[str]:
    """A capacity with no unit is in bits per second, though 10000 is more often meant as Mbit/s."""
    return [
        f"the topology gives {quote(edge.link)} only {edge.capacity_bps:g} bit/s: write a capacity's unit, as in 10G"
        for edge in topology.edges
        if edge.capacity_bps and edge.capacity_bps <= _DOUBTFUL_CAPACITY
    ][:1]


def _names(table: Table, column: int, what: str) -> list[str]:
    names = table.text(column)
    if "" in names:
        raise table.error(names.index(""), f"the {what} has no name")
    return names


def _links(table: Table, column: int) -> list[str]:
    links, seen = _names(table, column, "link"), set()
    for row, link in enumerate(links):
        if link in seen:
            raise table.error(row, f"the link {quote(link)} is listed twice: each direction needs its own name")
        seen.add(link)
    return links


def _graph(table: Table) -> Topology:
    names, measures = zip(*map(split_unit, table.names), strict=True)
    table = replace(table, names=list(names))
    capacity_column = _capacity_column(table, measures)
    for wanted, column in ((_WEIGHT, table.find(*_WEIGHT)), (_CAPACITY, capacity_column)):
        if column is None and (close := get_close_matches(wanted[0], [name.lower() for name in names], 1, 0.8)):
            raise InputError(f"{table.path} has a column {quote(close[0])}: did you mean {wanted[0]!r}?")
    links = _links(table, table.require(*_LINK))
    sources = _names(table, table.require(*_SOURCE), "source")
    targets = _names(table, table.require(*_TARGET), "target")
    spell = Speller(sources + targets)
    sources, targets = list(map(spell.first, sources)), list(map(spell.first, targets))
    if twins := near_twins(sources + targets):
        row = (sources + targets).index(twins[1]) % len(table)
        raise table.error(
            row, f"the node {quote(twins[1])} is nearly {quote(twins[0])}: spell them alike, or further apart"
        )
    weights, capacities = np.full((2, len(table)), np.nan)
    if (column := table.find(*_WEIGHT)) is not None:
        weights = _positive(table, column, table.numbers(column))
    if (column := capacity_column) is not None:
        capacities = _positive(table, column, _bits_per_second(table, column, measures[column]))
    edges = []
    for row, (link, source, target) in enumerate(zip(links, sources, targets, strict=True)):
        if source == target:
            raise table.error(row, f"the link {quote(link)} starts and ends at {quote(source)}")
        weight = 1.0 if np.isnan(weights[row]) else float(weights[row])
        capacity = None if np.isnan(capacities[row]) else float(capacities[row])
        edges.append(Edge(link=link, source=source, target=target, weight=weight, capacity_bps=capacity))
    return Topology(edges=tuple(edges))


def _capacity_column(table: Table, measures: tuple[Measure | None, ...]) -> int | None:
    """One under another name, such as `bandwidth`, must say its unit."""
    for column, name in enumerate(table.names if table.find(*_CAPACITY) is None else ()):
        if (unit := speed_unit(name)) and (unit.base or measures[column]):
            return column
    return table.find(*_CAPACITY)


def _bits_per_second(table: Table, column: int, in_header: Measure | None) -> Floats:
    numbers = table.measured(column)
    in_name = speed_unit(table.names[column])
    in_units_row = parse_unit(table.units[column]) if table.units else None
    measure = numbers.measure if numbers.measure.base else in_header or in_units_row or in_name or Measure()
    has_prefix = [cell.rstrip()[-1:].isalpha() for cell in table.columns[column]]
    with np.errstate(over="ignore"):
        return numbers.values * np.where(has_prefix, 1, measure.factor) * (8 if measure.base == "bytes" else 1)


def _refuse_faults(table: Table, column: int) -> None:
    """A failed formula must not pass for an empty cell, which here stands for a default."""
    for row, cell in enumerate(table.columns[column]):
        if is_fault(cell) or cell.strip().lower() == "nan":
            raise table.error(row, f"{quote(cell)} under {quote(table.names[column])} is not a number")


def _positive(table: Table, column: int, numbers: Floats) -> Floats:
    _refuse_faults(table, column)
    if (wrong := (numbers <= 0) | np.isinf(numbers)).any():
        row = int(wrong.argmax())
        raise table.error(row, f"{table.names[column]} must be above 0, or empty, and is {numbers[row]:g}")
    return numbers


def _matrix(table: Table) -> Topology:
    link = 0 if not table.names[0] and any(table.names) else table.find(*_LINK)
    columns = [n for n, name in enumerate(table.names) if n != link and (">" in name or table.is_numeric(n))]
    if link is None or not columns:
        raise InputError(
            f"{table.path} is not a topology: it needs the columns link, source and target, or link and one for each "
            f"flow, and its header is {quote(', '.join(table.names))}"
        )
    links, flows = _links(table, link), [table.names[column] for column in columns]
    flow, count = Counter(flows).most_common(1)[0]
    if count > 1 or "" in flows:
        raise InputError(f"{table.path}: each flow needs its own name, and {count} columns are named {quote(flow)}")
    shares = np.nan_to_num(np.column_stack([_shares(table, column) for column in columns]))
    for row, column in np.argwhere((shares < 0) | (shares > 1 + _ROUNDING))[:1]:
        raise table.error(row, f"the share of {quote(flows[column])} is {shares[row, column]:g}, not from 0 to 1")
    entries = tuple((int(row), int(column), float(shares[row, column])) for row, column in np.argwhere(shares))
    if not entries:
        raise InputError(f"{table.path} routes no flow over any link: all its shares are 0")
    return Topology(links=tuple(links), flows=tuple(flows), shares=entries)


def _shares(table: Table, column: int) -> Floats:
    _refuse_faults(table, column)
    percent = [cell.rstrip().endswith("%") for cell in table.columns[column]]
    return table.numbers(column) / np.where(percent, 100, 1)
