"""History on disk: a buffer tree that turns points that come by time into blocks that go by series.

A block per series and step would cost a million inserts a step, and a block per step would make one series' weeks
thousands of reads. So points wait, mixed, in the nodes of a radix tree on the series' id, which is a uniform hash. A
node that has filled is sorted: a series with enough points gets a block of its own, and the rest move down a level.
Each point is written a few times at most, no step is large, and a series is read from its own blocks and three nodes.
"""

import functools
import logging
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linkdrift.store.errors import DamagedError
from linkdrift.store.history import blocks
from linkdrift.store.history.blocks import STORED
from linkdrift.store.layouts import describe, described, join
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.arrays import Ints, Structs

logger = logging.getLogger("linkdrift.store")

SCHEMA = """
CREATE TABLE IF NOT EXISTS layouts (id INTEGER PRIMARY KEY, fields TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS waiting (
    id INTEGER PRIMARY KEY, node INTEGER, first INTEGER, last INTEGER, count INTEGER, layout INTEGER, data BLOB);
CREATE INDEX IF NOT EXISTS waiting_by_node ON waiting (node, last, first, count);
CREATE TABLE IF NOT EXISTS blocks (
    id INTEGER PRIMARY KEY, series INTEGER, first INTEGER, last INTEGER, peak REAL, layout INTEGER, data BLOB);
CREATE INDEX IF NOT EXISTS blocks_by_series ON blocks (series, last);
"""
_ID_BITS = 63
# Part of the format. Up to about 100,000 series leave the tree at its second level, and a million at its third.
_PREFIX_BITS = (0, 9, 13)

_NODE_POINTS = 65_536  # a read may scan three nodes of this size
_NODE_PARTS = 256
_OWN_BLOCK_POINTS = 128  # the least that compresses well
_WAITING_POINTS = 768  # per series in a node; they take twice the room there
_BLOCK_POINTS = 2048  # the most that a short read should have to unpack


class Block(NamedTuple):
    id: int
    first: int
    last: int
    peak: float | None  # the highest score


def _node(series: int, level: int) -> int:
    return (1 << _ID_BITS | series) >> (_ID_BITS - _PREFIX_BITS[level])


def _nodes_of(series: Collection[int]) -> dict[int, list[int]]:
    """The nodes in which each of some series may be waiting."""
    nodes = defaultdict(list)
    for one in series:
        for level in range(len(_PREFIX_BITS)):
            nodes[_node(one, level)].append(one)
    return nodes


def _edges(keys: Ints) -> Ints:
    """Where each run of equal keys starts, and where the last one ends."""
    return np.flatnonzero(np.diff(keys, prepend=-1, append=-1))


def _by_series(parts: list[Structs]) -> tuple[Structs, Ints]:
    """Points in a stable order by series, and how many each series has."""
    points = parts[0] if len(parts) == 1 else join(parts, STORED)
    series = points["series"].copy()
    # NumPy's plain sort is several times quicker than its stable one, so the index rides in the ids' low bits.
    low = (1 << len(series).bit_length()) - 1
    order = np.sort(series & ~low | np.arange(len(series))) & low
    ordered = series[order]
    if (ordered[1:] < ordered[:-1]).any():  # two ids differ in those bits only
        order = np.argsort(series, kind="stable")
        ordered = series[order]
    return points.take(order), np.diff(_edges(ordered))


class Tree:
    """The tree as one transaction sees it. `unreadable` gathers the names of damaged blocks that reads have met."""

    def __init__(self, connection: sqlite3.Connection, quarantine: Quarantine, unreadable: set[str]) -> None:
        self._sql = connection.execute
        self._quarantine = quarantine
        self._unreadable = unreadable
        self._layouts = {id: described(fields) for id, fields in self._sql("SELECT id, fields FROM layouts")}

    @functools.cached_property
    def _own_layout(self) -> int:
        self._sql("INSERT OR IGNORE INTO layouts (fields) VALUES (?)", (describe(STORED),))
        (id,) = self._sql("SELECT id FROM layouts WHERE fields = ?", (describe(STORED),)).fetchone()
        self._layouts[id] = STORED
        return id

    def waiting(self, series: Collection[int], start: int, end: int) -> dict[int, list[Structs]]:
        """The series' points that are in no block of their own yet. Some may be outside the span."""
        found = defaultdict(list)
        for node, wanted in _nodes_of(series).items():
            parts = "SELECT id FROM waiting WHERE node = ? AND last >= ? AND first <= ?"
            for (id,) in self._sql(parts, (node, start, end)).fetchall():
                points = self._load("waiting", id)
                starts, stops = (points["series"].searchsorted(wanted, side) for side in ("left", "right"))
                for index in np.flatnonzero(stops > starts):
                    found[wanted[index]].append(join([points[starts[index] : stops[index]]], STORED))
        return found

    def blocks(self, series: int, start: int, end: int) -> list[Block]:
        """A series' blocks that reach into a span, in time order. They never overlap."""
        query = "SELECT id, first, last, peak FROM blocks WHERE series = ? AND last >= ? AND first <= ? ORDER BY last"
        return list(map(Block._make, self._sql(query, (series, start, end))))

    def points(self, block: Block, span: tuple[int, int] | None = None) -> Structs:
        return self._load("blocks", block.id, span=span)

    def all_waiting(self, start: int, end: int) -> Iterator[Structs]:
        """Every series' points that are in no block yet, in parts. Some may be outside the span."""
        for (id,) in self._sql("SELECT id FROM waiting WHERE last >= ? AND first <= ?", (start, end)).fetchall():
            yield self._load("waiting", id)

    def add(self, points: Structs, retention: int, present: int) -> None:
        """A series' blocks go when it has moved `retention` past them, though no further than `present` counts."""
        if len(points):
            for own in self._pour(0, *_by_series([points])):
                self._settle(own, retention, present)

    def forget(self, series: Collection[int]) -> None:
        for one in series:
            self._sql("DELETE FROM blocks WHERE series = ?", (one,))
        for node, gone in _nodes_of(series).items():
            parts = self._sql("SELECT id FROM waiting WHERE node = ? ORDER BY id", (node,)).fetchall()
            # A node is written again only if it holds some of them. Most of a series' nodes do not.
            if any(np.isin(self._load("waiting", id)["series"], gone).any() for (id,) in parts):
                points, _ = _by_series(self._drain(node))
                self._park(node, points.compress(~np.isin(points["series"], gone)))

    def _pour(self, level: int, points: Structs, sizes: Ints) -> Iterator[Structs]:
        """Put points into their node, and yield each series' that are due a block of their own.

        The points are sorted by series, and `sizes` counts each series'.
        """
        node = _node(int(points["series"][0]), level)
        # Nodes fill at the same pace. Unequal limits keep them from all overflowing in the same transaction.
        share = 0.5 + zlib.crc32(node.to_bytes(8, "little")) / 2**33
        parts, count = self._sql("SELECT count(*), total(count) FROM waiting WHERE node = ?", (node,)).fetchone()
        room = min(_NODE_POINTS, len(sizes) * _WAITING_POINTS)
        if parts < share * _NODE_PARTS and count + len(points) < share * room:
            self._park(node, points)
            return
        if parts:
            points, sizes = _by_series([*self._drain(node), points])
        due = sizes >= _OWN_BLOCK_POINTS
        crowded = sizes[~due].sum() >= share * _NODE_POINTS / 2
        if crowded and level == len(_PREFIX_BITS) - 1:
            due[:] = True
        if due.any():
            for stop, size in zip(sizes.cumsum()[due].tolist(), sizes[due].tolist(), strict=True):
                yield points[stop - size : stop]
            points, sizes = points.compress(np.repeat(~due, sizes)), sizes[~due]
        if not crowded:
            self._park(node, points)
        elif len(points):
            edges = np.append(0, sizes.cumsum())
            children = points["series"][edges[:-1]] >> (_ID_BITS - _PREFIX_BITS[level + 1])
            for first, last in pairwise(_edges(children).tolist()):
                yield from self._pour(level + 1, points[edges[first] : edges[last]], sizes[first:last])

    def _park(self, node: int, points: Structs) -> None:
        if len(points):
            first, last = int(points["time"].min()), int(points["time"].max())
            row = (node, first, last, len(points), self._own_layout, blocks.encode_rows(points))
            self._sql("INSERT INTO waiting VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def _drain(self, node: int) -> list[Structs]:
        ids = self._sql("SELECT id FROM waiting WHERE node = ? ORDER BY id", (node,)).fetchall()
        return [self._take("waiting", id) for (id,) in ids]

    def _settle(self, points: Structs, retention: int, present: int) -> None:
        """Write one series' points as blocks, merged with any that they overlap, and drop those past retention."""
        series, points = int(points["series"][0]), blocks.in_time_order(points)
        overlapped = self.blocks(series, int(points["time"][0]), int(points["time"][-1]))
        if overlapped:
            stored = [self._take("blocks", block.id) for block in overlapped]
            points = blocks.in_time_order(join([*stored, points], STORED))
        count = -(-len(points) // _BLOCK_POINTS)
        for index in range(count):
            part = points[len(points) * index // count : len(points) * (index + 1) // count]
            first, last, peak = int(part["time"][0]), int(part["time"][-1]), float(np.fmax.reduce(part["score"]))
            row = (series, first, last, peak, self._own_layout, blocks.encode_columns(part))
            self._sql("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
        self._sql("DELETE FROM blocks WHERE series = ? AND last < ?", (series, min(last, present) - retention))

    def _take(self, table: str, id: int) -> Structs:
        points = self._load(table, id, self._quarantine.keep)
        self._sql(f"DELETE FROM {table} WHERE id = ?", (id,))
        return points

    def _load(
        self,
        table: str,
        id: int,
        keep: Callable[[str, str, bytes], None] | None = None,
        span: tuple[int, int] | None = None,
    ) -> Structs:
        """A damaged blob gives no points. It is reported, and handed to `keep` if it is about to be deleted."""
        layout, blob = self._sql(f"SELECT layout, CAST(data AS BLOB) FROM {table} WHERE id = ?", (id,)).fetchone()
        try:
            if layout not in self._layouts:
                raise DamagedError("its layout is unknown")
            if table == "blocks":
                return blocks.decode_columns(blob, self._layouts[layout], span)
            return blocks.decode_rows(blob, self._layouts[layout])
        except DamagedError as error:
            name = f"history-{table}-{id}-{zlib.crc32(blob or b''):08x}"
            if keep:
                keep(name, f"a block of history is damaged: {error}", blob)
                self._unreadable.discard(name)
            elif name not in self._unreadable:
                logger.error("%s is damaged, and its points are left out of answers: %s", name, error)
                self._unreadable.add(name)
            return np.empty(0, STORED)
