"""Ranking one engine's ports by how far they moved in a window, from its history."""

import numpy as np

from linkdrift.model.errors import LimitError
from linkdrift.model.moves import Move, Window, highest_by_port
from linkdrift.model.ports import DIRECTIONS
from linkdrift.runtime.interface import Latest
from linkdrift.store.history.history import History
from linkdrift_core.detection.windows import WindowSums

MOST_POINTS = 50_000_000


def rank_moves(history: History, series: Latest, retention: int, window: Window, limit: int) -> list[Move]:
    rows = np.flatnonzero(
        [
            metric == window.metric and (not window.labels or window.labels.fit(link or ""))
            for link, metric in zip(series.links, series.metrics, strict=True)
        ]
    )
    rows = rows[np.argsort(series.latest["series"][rows])]
    latest, sums, read = series.latest[rows], WindowSums(len(rows)), 0
    ids, newest = latest["series"].copy(), latest["time"].copy()
    for points in history.scan(ids, window.start + 1, window.end):
        if (read := read + len(points)) > MOST_POINTS:
            raise LimitError(f"the window holds more than {MOST_POINTS:,} points: shorten it, or give a device")
        own = np.searchsorted(ids, points["series"])
        # A series' newest point may be in no history yet, so it is always taken from the engine.
        is_kept = (points["time"] < newest[own]) & (points["time"] >= newest[own] - retention)
        sums.add(own[is_kept], points.compress(is_kept))
    (inside,) = np.nonzero((newest > window.start) & (newest <= window.end))
    sums.add(inside, latest[inside])

    rate, usual, strength = sums.means()
    ranks = strength if window.order == "strength" else np.abs(rate - usual)
    (known,) = np.nonzero(sums.points)
    # Ties at the edge are kept, so that the same ports come first however they are spread over partitions.
    most = len(DIRECTIONS) * limit
    chosen = known if len(known) <= most else known[ranks[known] >= np.partition(ranks[known], -most)[-most]]
    columns = (each[chosen].tolist() for each in (rows, ranks, rate, usual, strength, sums.peaks, sums.points))
    return highest_by_port([[Move(series.links[row], *figures) for row, *figures in zip(*columns, strict=True)]], limit)
