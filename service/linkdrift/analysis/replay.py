"""Feeding a file to the service's own engine."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.results import Outcome
from linkdrift.ingest.files import Measurements
from linkdrift.ingest.files.numbers import quote
from linkdrift.ingest.files.topology import capacity_notes
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES
from linkdrift.model.capacity import CapacityQuery, CapacityTable
from linkdrift.model.clock import wall_clock
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError, LimitError
from linkdrift.model.names import series_id
from linkdrift.model.progress import ProgressBar, no_progress
from linkdrift.model.receipt import Receipt
from linkdrift.model.text import counted
from linkdrift_core.arrays import Floats, Ints, Structs

# Large enough that a batch costs nothing beside its points, small enough for the bar to move.
_BATCH = 100_000
_KEPT = np.dtype(
    [("series", "<i8"), ("time", "<i8"), *((name, "<f4") for name in ("rate", "expected", "lower", "upper", "score"))]
)
_MAX_SCORE_CELLS = 500_000_000


@dataclass(frozen=True)
class Replay:
    measurements: Measurements
    scored: list[Structs]  # for each of the file's series, in time order
    alarms: list[Alarm]  # as each last stood, earliest first
    receipt: Receipt
    capacity: Callable[[CapacityQuery], CapacityTable]  # as things stood at the end

    @property
    def names(self) -> list[str]:
        """Each series' link, and its metric too where the link has several."""
        batch = self.measurements.batch
        metrics = Counter(batch.links)
        pairs = zip(batch.links, batch.metrics, strict=True)
        return [link if metric == BYTES or metrics[link] == 1 else f"{link} {metric}" for link, metric in pairs]

    def score_table(self) -> Floats:
        """Scores by the file's times and series.

        An interval that ends between two of a series' readings goes in the row of the later one, which completed it.
        """
        times, points = self.measurements.times, self.measurements.batch.points
        if len(times) * len(self.scored) > _MAX_SCORE_CELLS:
            raise LimitError(f"--scores would have more than {_MAX_SCORE_CELLS:,} cells: choose some links with --link")
        table = np.full((len(self.scored), len(times)), np.nan, np.float32)
        readings = _rows_of(points["series"], np.arange(len(self.scored)))
        for scores, scored, rows in zip(table, self.scored, readings, strict=True):
            if len(scored):
                own = points["time"][rows]
                completed = own[np.searchsorted(own, scored["time"]).clip(max=len(own) - 1)]
                np.fmax.at(scores, np.searchsorted(times, completed), scored["score"])
        return table.T


def replay(measurements: Measurements, config: EngineConfig, progress: ProgressBar = no_progress) -> Replay:
    from linkdrift.engine.engine import Engine  # loads numba, which `topology_notes` does not need

    batch, receipts = measurements.batch, []
    scored: list[Structs] = []
    alarms: dict[str, Alarm] = {}

    def keep(outcome: Outcome) -> None:
        scored.append(outcome.scored[list(_KEPT.names or ())].astype(_KEPT))
        alarms.update((alarm.id, alarm) for alarm in outcome.alarms)

    now = _clock(batch.points["time"])
    with progress(len(batch)) as advance:
        engine = Engine(config)
        for start in range(0, len(batch), _BATCH):
            indices, piece = batch.cut(start, _BATCH)
            outcome = engine.apply(Ingest(now, piece))
            receipts.append((indices, outcome.receipt))
            keep(outcome)
            advance(len(piece))
        keep(engine.apply(Flush(now)))

    points = np.concatenate(scored)
    ids = np.array(list(map(series_id, batch.links, batch.metrics)), np.int64)
    by_series = [points.take(rows) for rows in _rows_of(points["series"], ids)]
    in_order = sorted(alarms.values(), key=lambda alarm: (alarm.start, alarm.links))
    return Replay(measurements, by_series, in_order, Receipt.merge(receipts), engine.capacity)


def topology_notes(links: list[str], config: EngineConfig) -> list[str]:
    """Name the links that a topology has and the file lacks. Raises `InputError` if the only network shares none."""
    known, notes = set(links), []
    for network in config.networks:
        listed = network.topology.link_names if network.topology else ()
        absent = [link for link in listed if link not in known]
        if absent and len(absent) == len(listed) and len(config.networks) == 1:
            raise InputError(
                f"the topology and the file share no link: one has {quote(absent[0])}, the other {quote(links[0])}"
            )
        if absent:
            notes.append(f"the file lacks {counted(len(absent), 'link')} of {network.name}, such as {quote(absent[0])}")
        notes += capacity_notes(network.topology) if network.topology else []
    return notes


def _clock(times: Ints) -> int:
    """A stray time in the future is refused, as in the service; a whole file in the future is a simulation."""
    now = wall_clock()
    return int(times[-1]) if times[len(times) // 10 * 9] > now else now


def _rows_of(keys: Ints, wanted: Ints) -> list[Ints]:
    order = np.argsort(keys, kind="stable")
    starts, ends = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
