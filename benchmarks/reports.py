"""How well a month's end is foreseen, and how well and how fast what moved is ranked: tables of docs/accuracy.md."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.incidents import schedule
from benchmarks.markdown import table
from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.engine.commands import Ingest
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import BYTES
from linkdrift.model.config import EngineConfig
from linkdrift.model.moves import Window
from linkdrift.model.names import port_of, series_id
from linkdrift.model.times import DAY, HOUR, SECOND
from linkdrift.runtime import Latest
from linkdrift.runtime.moves import rank_moves
from linkdrift.store.history.history import History
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.billing import LOOKBACK_MS, SAMPLE_MS, percentile, project
from linkdrift_core.detection.tables import SCORED
from linkdrift_core.detection.windows import WindowSums
from linkdrift_core.simulate.backbone import MONDAY
from linkdrift_core.simulate.fleet.network import OCTETS, Fleet

A_DAY = DAY // SAMPLE_MS
MONTH = 30 * A_DAY
DAYS_IN = (3, 7, 14, 21)
DATA = {"Abilene": ["abilene/link_loads.csv.gz"], "two ISPs": ["cortez/A5M.csv.gz", "cortez/B5M.csv.gz"]}
FAULTS = "port_down no_traffic failover restart congestion flood member_down imbalance ceiling drain transit_down"
MOVED = 0.25  # of a port's traffic


def months(shared: Path, files: list[str]) -> Iterator[tuple[Ints, Floats, int]]:
    """Each link's times and rates, with the start of a month in each week that has a week before it."""
    for file in files:
        frame = pd.read_csv(shared / "data" / file, index_col="time", parse_dates=True).resample("5min").mean()
        times = frame.index.as_unit("ms").asi8
        for start in range(7 * A_DAY, len(times) - MONTH + 1, 7 * A_DAY):
            yield from ((times, frame[link].to_numpy(float), start) for link in frame)


def month_ends(shared: Path) -> str:
    rows = []
    for name, files in DATA.items():
        cases = list(months(shared, files))
        for days in DAYS_IN:
            errors = []
            for times, rates, start in cases:
                now, end = start + days * A_DAY, start + MONTH
                past = slice(max(now - LOOKBACK_MS // SAMPLE_MS, 0), now)
                likely = np.append(rates[start:now], project(rates[past], times[past], times[now:end]))
                errors.append(
                    np.array([percentile(likely), percentile(rates[start:now])]) / percentile(rates[start:end])
                )
            middle, worst = np.quantile(100 * np.abs(np.array(errors) - 1), [0.5, 0.9], axis=0)
            rows.append([name, len(cases), days, *(f"{a:.1f} / {b:.1f}" for a, b in zip(middle, worst, strict=True))])
    return table(("traffic", "months", "days in", "`likely_bps`", "the percentile so far"), rows)


def hits(seed: int) -> Floats:
    """For each fault, the share of the ports that it moved which are at the top of each ranking."""
    fleet, engine = Fleet(28, seed), Engine(EngineConfig())
    faults, ports = schedule(fleet, FAULTS.split(), seed), [port.name for port in fleet.layout.ports]
    effects = [effect for fault in faults for effect in fault.effects]
    batches = Poller(fleet, MONDAY, Style(), seed).batches(faults[-1].stop + 3600, effects, steps=6)
    scored = np.concatenate([engine.apply(Ingest(int(each.points["time"][-1]), each)).scored for each in batches])
    links = [f"{port}:{way}" for port in ports for way in ("in", "out")]
    rows = pd.Index([series_id(link, BYTES) for link in links]).get_indexer(scored["series"])
    assert [port_of(link) for link in links[::2]] == ports

    def sums(start: int, stop: int) -> WindowSums:
        found, inside = WindowSums(len(links)), (scored["time"] > start * SECOND) & (scored["time"] <= stop * SECOND)
        found.add(rows[inside & (rows >= 0)], scored[inside & (rows >= 0)])
        return found

    shares = []
    for fault in faults:
        usual, faulty = (fleet.run(fault.start, fault.stop, each).rates[:, :, OCTETS] for each in ((), fault.effects))
        has_moved = (np.abs((faulty - usual).mean(axis=-1)) > MOVED * usual.mean(axis=-1)).any(axis=1)
        rate, baseline, strength = sums(fault.start, fault.stop).means()
        before = sums(fault.start - 86_400, fault.stop - 86_400).means()[0]
        rankings = strength, np.abs(rate - baseline), np.abs(rate - before), np.abs(np.log1p(rate) - np.log1p(before))
        if has_moved.any():
            tops = (np.argsort(-each.reshape(-1, 2).max(axis=1))[: has_moved.sum()] for each in rankings)
            shares.append([has_moved[top].mean() for top in tops])
    return np.array(shares)


def rankings(seeds: list[int]) -> str:
    shares = np.concatenate([hits(seed) for seed in seeds])
    headers = (
        "faults",
        "by `strength`",
        "by `change`",
        "by the difference from yesterday",
        "by the ratio to yesterday",
    )
    return table(headers, [[len(shares), *(f"{100 * share:.0f} %" for share in shares.mean(axis=0))]])


def speed(count: int, days: int) -> str:
    """Against reading the same window series by series."""
    links, rows = [f"r{number // 50}/e{number % 50}:in" for number in range(count)], []
    points, random = np.ones(count, SCORED), np.random.default_rng(0)
    points["series"] = [series_id(link, BYTES) for link in links]
    with tempfile.TemporaryDirectory() as folder:
        history = History(Path(folder) / "history", Quarantine(Path(folder) / "quarantine"), 90 * DAY)
        for slot in range(1, days * A_DAY + 1):
            points["time"] = slot * SAMPLE_MS
            points["rate"], points["trend"], points["score"] = random.lognormal(0, 1, (3, count))
            history.stage(points)
            history.commit(slot)
        latest = Latest(list(links), [BYTES] * count, points, 0)
        for name, start, end in (
            ("the last hour", -HOUR, 0),
            ("an hour two days ago", -49 * HOUR, -48 * HOUR),
            ("the last day", -DAY, 0),
        ):
            window, began = Window(start=days * DAY + start, end=days * DAY + end), time.process_time()
            rank_moves(history, latest, 90 * DAY, window, 100)
            ranked = time.process_time()
            for series in points["series"][::20].tolist():
                history.read(series, window.start + 1, window.end, A_DAY)
            rows.append(
                [name, f"{ranked - began:.2f} s", f"{20 * (time.process_time() - ranked) / (ranked - began):.0f} times"]
            )
        history.close()
    return table((f"window, of {count:,} series", "CPU", "series by series takes"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder of outside data")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--series", type=int, default=10_000)
    arguments = parser.parse_args()
    print(month_ends(arguments.shared), end="\n\n", flush=True)
    print(rankings(arguments.seeds), end="\n\n", flush=True)
    print(speed(arguments.series, days=4))


if __name__ == "__main__":
    main()
