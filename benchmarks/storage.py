"""What history and checkpoints cost to write, to read and to keep.

History's points are the engine's own, from simulated noisy traffic with a daily cycle, repeated over many series.
"""

import argparse
import asyncio
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.config import EngineConfig
from linkdrift.engine.engine import Engine
from linkdrift.engine.results import SCORED
from linkdrift.ingest.batch import POINT, Batch, Kind
from linkdrift.runtime import Runtime, wall_clock
from linkdrift.store import StorageSettings
from linkdrift.store.history import History
from linkdrift.store.quarantine import Quarantine
from linkdrift.store.records import join
from linkdrift.times import DAY, MINUTE
from linkdrift_core._arrays import Records

STEP = 5 * MINUTE
START = 1_700_000_100_000
MODELS = 30
WARM_STEPS = 4032
LONGEST = 16_000
CHECKPOINT_STEPS = 6


def scored_table() -> Records:
    """Warm scored points, by step and series."""
    steps, random = np.arange(WARM_STEPS + LONGEST), np.random.default_rng(0)
    cycle = 0.5 * np.sin(2 * np.pi * steps * STEP / DAY)[:, None]
    points = np.zeros(len(steps) * MODELS, POINT)
    points["value"] = 1e8 * np.exp(cycle + 0.1 * random.standard_normal((len(steps), MODELS))).ravel()
    points["time"], points["kind"] = np.repeat(START + steps * STEP, MODELS), Kind.RATE
    points["series"] = np.tile(np.arange(MODELS), len(steps))
    batch = Batch([f"link{n}" for n in range(MODELS)], ["bytes"] * MODELS, [""] * MODELS, points)
    engine, now = Engine(EngineConfig()), int(points["time"][-1])
    scored = join([engine.apply(command).scored for command in (Ingest(now, batch), Flush(now))], SCORED)
    return scored.take(np.lexsort((scored["series"], scored["time"]))).reshape(-1, MODELS)[WARM_STEPS:]


def measure_history(table: Records, series: int, steps: int, steps_per_command: int) -> None:
    ids = np.random.default_rng(1).integers(0, 2**63, series)
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "history.db"
        with closing(History(path, Quarantine(Path(name)), 90 * DAY)) as history:
            began, cpu, making = time.perf_counter(), time.process_time(), 0.0
            for step in range(0, steps, steps_per_command):
                before = time.thread_time()
                span = np.arange(step, step + steps_per_command)[:, None]
                rows = (span + np.arange(series) // MODELS * 97) % LONGEST * MODELS + np.arange(series) % MODELS
                scored = table.reshape(-1).take(rows)
                scored["series"], scored["time"] = ids, START + span * STEP
                making += time.thread_time() - before
                history.stage(scored.reshape(-1))
                history.commit(step + 1)
            history.cut()
            history.flush()
            seconds, cpu = time.perf_counter() - began, time.process_time() - cpu - making
            reads = []
            for one in ids[:30].tolist():
                before = time.perf_counter()
                assert len(history.read(one, 0, 2**62, steps)) == steps
                reads.append(time.perf_counter() - before)
            before = time.perf_counter()
            history.peaks(ids[:50].tolist(), START, steps * STEP // 96, 96)
            heat = time.perf_counter() - before
        points = series * steps
        print(
            f"{series:>9,} series x {steps:>6,} steps: {cpu / points * 1e6:.2f} µs of CPU a point, "
            f"{points / seconds / 1e6:.2f} M points/s, {path.stat().st_size / points:.0f} bytes a point; "
            f"one series read in {np.median(reads) * 1e3:.1f} ms, a heat map in {heat * 1e3:.0f} ms"
        )


async def measure_checkpoint(series: int, folder: Path) -> None:
    links = [f"router{n // 100}/xe-0/0/{n % 100}:in" for n in range(series)]
    settings, random = StorageSettings(data_dir=folder), np.random.default_rng(2)
    runtime = Runtime.open(settings, EngineConfig())
    await runtime.start()
    for step in range(CHECKPOINT_STEPS):
        points = np.zeros(series, POINT)
        points["series"], points["time"], points["kind"] = np.arange(series), START + step * STEP, Kind.RATE
        points["value"] = 1e8 * np.exp(0.1 * random.standard_normal(series))
        await runtime.submit(Ingest(wall_clock(), Batch(links, ["bytes"] * series, [""] * series, points)))
    await runtime.stop()
    pause, size = (await runtime.health()).checkpoint_pause, max(folder.glob("checkpoints/*")).stat().st_size
    logged = (folder / "log.db").stat().st_size / CHECKPOINT_STEPS
    runtime, began = Runtime.open(settings, EngineConfig()), time.perf_counter()
    await runtime.start()
    seconds = time.perf_counter() - began
    await runtime.stop()
    print(
        f"{series:>9,} series: a checkpoint of {size / series:,.0f} bytes a series held up writes for {pause:,} ms, "
        f"and was restored in {seconds:.1f} s; the log took {logged / series:.0f} bytes a point"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["history", "checkpoints"])
    parser.add_argument("--quick", action="store_true", help="leave out the largest sizes, which write gigabytes")
    options = parser.parse_args()
    if options.part == "history":
        shapes, table = [(30, LONGEST, LONGEST), (1000, 4032, 1), (100_000, 288, 1), (1_000_000, 20, 1)], scored_table()
        for shape in shapes[:2] if options.quick else shapes:
            measure_history(table, *shape)
        return
    for series in [100_000] if options.quick else [100_000, 1_000_000]:
        with tempfile.TemporaryDirectory() as name:
            asyncio.run(measure_checkpoint(series, Path(name)))


if __name__ == "__main__":
    main()
