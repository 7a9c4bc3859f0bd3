"""A topology as the CSV that `--topology` reads."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator

from linkdrift.ingest.files.table import split_rows
from linkdrift.model.cells import as_text
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError


def topology_csv(topology: Topology) -> str:
    """A graph has a row for each link with its ends. A routing matrix has a column for each flow."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_graph(topology) if topology.edges else _matrix(topology))
    return text.getvalue() if _shows_its_separator(text.getvalue()) else f"sep=,\n{text.getvalue()}"


def _shows_its_separator(text: str) -> bool:
    """The reader guesses it, and names that are full of semicolons or bars can mislead it."""
    try:
        return split_rows(text, "")[2] == ","
    except InputError:
        return False


def _graph(topology: Topology) -> Iterator[list[str]]:
    yield list(Edge.model_fields)
    for edge in topology.edges:
        capacity = _number(edge.capacity_bps) if edge.capacity_bps else ""
        yield [*map(as_text, (edge.link, edge.source, edge.target)), _number(edge.weight), capacity]


def _matrix(topology: Topology) -> Iterator[list[str]]:
    shares: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for row, column, share in topology.shares:
        shares[row][column] = _number(share)
    yield ["link", *map(as_text, topology.flows)]
    for row, link in enumerate(topology.links):
        yield [as_text(link), *(shares[row].get(column, "0") for column in range(len(topology.flows)))]


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
