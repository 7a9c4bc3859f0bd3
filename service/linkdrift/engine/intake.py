"""From a batch to intervals: finds or makes each point's series, applies the facts, and runs the grid."""

from collections.abc import Iterator

import numpy as np

from linkdrift.engine import grid
from linkdrift.engine.ports.placing import place_points
from linkdrift.engine.series.scoring import Scoring
from linkdrift.model.batch import Batch
from linkdrift.model.receipt import Receipt
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.tables import NONE

_NO_ROOM = 255  # a status beside the grid's own


class Intake:
    """One batch on its way in."""

    def __init__(self, scoring: Scoring, batch: Batch, now: int, max_series: int) -> None:
        self._registry, self._batch, self._now, self._max_series = scoring.registry, batch, now, max_series
        self._status = np.full(len(batch), grid.ACCEPTED, np.uint8)
        self._new: Ints = np.empty(0, np.int32)
        self.rows = self._registry.look_up(batch)
        if len(self.rows) and self.rows.min() == NONE:
            self._register()
            scoring.tune(self._new)
        known = self._registry.names.aliases
        if not batch.aliases.items() <= known.items():
            known.update((link, alias) for link, alias in batch.aliases.items() if self._registry.rows_of_link(link))

    def intervals(self, faults: Ints) -> Iterator[Structs]:
        """Each lot must be scored before the next is asked for."""
        registry, points = self._registry, self._batch.points
        rows, order = self.rows[points["series"]], np.arange(len(points))
        times = points["time"]
        if len(rows) and (rows.min() == NONE or (times[1:] < times[:-1]).any()):
            self._status[rows == NONE] = _NO_ROOM
            order = np.argsort(times, kind="stable")
            order = order[rows[order] != NONE]
            rows, points = rows[order], points.take(order)
        for part, status, intervals in place_points(registry, rows, points, self._now, faults):
            self._status[order[part]] = status
            yield intervals

    def finish(self) -> Receipt:
        registry, setups = self._registry, self._registry.setups[self._new]
        # A series of which every point was rejected has not begun.
        facts = registry.info["capacity"][self._new] + setups["admin"] + setups["oper"]
        empty = (registry.grid["readings"][self._new] == 0) & (facts == 0)
        if empty.any():
            registry.remove(self._new[empty].tolist())
        counts = np.bincount(self._status, minlength=256)
        receipt = Receipt(int(counts[grid.ACCEPTED]), int(counts[grid.DUPLICATE]), int(counts[grid.LATE]))
        if receipt.accepted + receipt.duplicate + receipt.late < len(self._status):
            bad = np.flatnonzero(~np.isin(self._status, (grid.ACCEPTED, grid.DUPLICATE, grid.LATE)))
            full = f"a new series, and the limit of {self._max_series:,} series (max_series) is reached"
            receipt.rejected = [
                (index, full if status == _NO_ROOM else grid.REASONS[status])
                for index, status in zip(bad.tolist(), self._status[bad].tolist(), strict=True)
            ]
        return receipt

    def _register(self) -> None:
        batch, unknown = self._batch, np.flatnonzero(self.rows == NONE).tolist()
        sources: dict[tuple[str, str], str] = {}
        room = self._max_series - len(self._registry)
        for entry in unknown:
            if len(sources) < room:
                sources.setdefault((batch.links[entry], batch.metrics[entry]), batch.sources[entry])
        if sources:
            links, metrics = map(list, zip(*sources, strict=True))
            self._new = self._registry.add(links, metrics, list(sources.values()), self._now)
            self.rows = self._registry.look_up(batch)
