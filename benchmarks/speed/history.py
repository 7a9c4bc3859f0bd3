"""What history costs to write, read and keep, over more steps than a server's run lasts."""

import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.speed.fleet import START, STEP, warm
from benchmarks.speed.measuring import Row, Size, cpu_seconds, milliseconds
from linkdrift.engine.commands import Flush
from linkdrift.model.times import DAY
from linkdrift.store.history import History
from linkdrift.store.layouts import join
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.arrays import Structs
from linkdrift_core.detection.tables import SCORED

_MODELS = 128
_READS = 30


def _scored(size: Size, steps: int) -> Structs:
    """The engine's own points, by step and series."""
    fleet, engine = warm(_MODELS, size.warm_days)
    outcomes = [engine.apply(fleet.command(fleet.poll(0))) for _ in range(steps)] + [engine.apply(Flush(fleet.time))]
    scored = join([outcome.scored for outcome in outcomes], SCORED)
    return scored.take(np.lexsort((scored["series"], scored["time"]))).reshape(steps, _MODELS)


def _write(store: History, table: Structs, ids: np.ndarray, steps: int) -> float:
    """The CPU seconds of all threads, less those spent making the points."""
    began, making, series = time.process_time(), 0.0, np.arange(len(ids))
    for step in range(steps):
        before = time.thread_time()
        scored = table.reshape(-1).take((step + series // _MODELS * 97) % len(table) * _MODELS + series % _MODELS)
        scored["series"], scored["time"] = ids, START + step * STEP
        making += time.thread_time() - before
        store.stage(scored)
        store.commit(step + 1)
    store.cut()
    store.flush()
    return time.process_time() - began - making


def _room(path: Path, series: int, points: int) -> str:
    """The rounded points' share grows with the retention. The rest does not."""
    with closing(sqlite3.connect(path)) as database:
        (rounded,) = database.execute("SELECT total(length(data)) FROM blocks").fetchone()
        for table in ("waiting", "recent"):
            points -= database.execute(f"SELECT total(count) FROM {table}").fetchone()[0]
    rest = f"{(path.stat().st_size - rounded) / series / 1e3:.0f} KB a series"
    return f"{rounded / points:.1f} bytes a rounded point, and {rest} for the rest" if points else rest


def history(size: Size) -> Iterator[Row]:
    table = _scored(size, max(steps for _, steps in size.history_shapes))
    for series, steps in size.history_shapes:
        ids, points = np.random.default_rng(1).integers(0, 2**63, series), series * steps
        with tempfile.TemporaryDirectory() as name:
            path = Path(name) / "history.db"
            with closing(History(path, Quarantine(Path(name)), 90 * DAY)) as store:
                seconds = _write(store, table, ids, steps)
                assert len(store.read(int(ids[0]), 0, 2**62, steps)) == steps
                reads = [cpu_seconds(store.read, one, 0, 2**62, steps) for one in ids[:_READS].tolist()]
            room = _room(path, series, points)
        yield Row(
            f"History of {series:,} series over {steps:,} steps",
            f"{seconds / points * 1e6:.2f} µs of CPU a point; {room}; "
            f"{milliseconds(float(np.median(reads)))} to read a series",
        )
