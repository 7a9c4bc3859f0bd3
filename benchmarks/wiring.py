"""What is discovered from counters alone, and which losses are found: tables of docs/accuracy.md."""

import argparse
import functools
import importlib
import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import cramjam
import numpy as np
import pandas as pd

from benchmarks.large_fleet import large_fleet
from benchmarks.markdown import table
from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.engine import Engine, warm_up
from linkdrift.ingest import remote_write
from linkdrift.ingest.mapper import Mapper
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.config import EngineConfig
from linkdrift.model.kinds import AlarmKind, Family
from linkdrift.model.names import labels_of, port_of
from linkdrift.model.ports import PortFilter
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND

PARTS = ("drill", "cisco", "ovh", "cost", "scale")
OVH_JOINS = {"ams-1-n7": "2022-03-02T05:05:07Z", "ams-5-n7": "2022-03-17T00:15:09Z"}
_EVERY_PORT = PortFilter(), "", 10**9
# The kinds that the drill's faults should raise, by their causes.
_KINDS = {
    "loss": AlarmKind.LOSS,
    "corruption": AlarmKind.CORRUPTION,
    "congestion": AlarmKind.CONGESTION,
    "imbalance": AlarmKind.IMBALANCE,
    "flood": AlarmKind.PACKET_SIZE,
    "ceiling": AlarmKind.CEILING,
    "drift": AlarmKind.DRIFT,
    "speed_change": AlarmKind.SPEED_CHANGE,
}


class Run:
    """An engine, with its symptoms as they last stood and the time at which each first had each kind.

    `joined` has the alarms that the triage made of them.
    """

    def __init__(self) -> None:
        self.engine, self.alarms, self.told, self.seconds = Engine(EngineConfig()), {}, {}, 0.0
        self.joined, triage = {}, self.engine._triage.take

        def take(symptoms: list[Alarm], now: int, time: int) -> list[Alarm]:
            self._keep([each for each in symptoms if not each.symptom.is_hint], now)
            return triage(symptoms, now, time)

        self.engine._triage.take = take

    def feed(self, batches: Iterable[Batch]) -> Self:
        for batch in batches:
            self.take(batch)
        return self

    def take(self, batch: Batch) -> None:
        now, began = int(batch.points["time"].max()), time.process_time()
        outcome = self.engine.apply(Ingest(now, batch))
        self.seconds += time.process_time() - began
        self.joined |= {alarm.id: alarm for alarm in outcome.alarms}

    def finish(self) -> Self:
        self.joined |= {alarm.id: alarm for alarm in self.engine.apply(Flush(0)).alarms}
        return self

    def of_kind(self, kind: AlarmKind) -> list[Alarm]:
        return [alarm for alarm in self.alarms.values() if alarm.kind == kind]

    def _keep(self, alarms: list[Alarm], now: int) -> None:
        for alarm in alarms:
            self.alarms[alarm.id] = alarm
            self.told.setdefault((alarm.id, alarm.kind), now)


@functools.cache
def drill_module(shared: Path):
    sys.path.insert(0, str(shared / "drill"))
    return importlib.import_module("drill")


def drill_batches(shared: Path, seed: int, **style) -> tuple[object, list, Iterator[Batch]]:
    """The fleet, its incidents, and a batch for each round of polls."""
    drill, mapper = drill_module(shared), Mapper()
    fleet = drill.Fleet(seed, drill.Style(**{"aliases": False} | style))
    incidents = drill.Scenario(fleet).play()
    bodies = (bytes(cramjam.snappy.decompress_raw(body)) for body in drill.requests(fleet))
    times = itertools.count((drill.START + fleet.style.step) * SECOND, fleet.style.step * SECOND)
    return fleet, incidents, (remote_write.decode(*pair, mapper).batch for pair in zip(bodies, times, strict=False))


def judge_drill(shared: Path, seed: int, run: Run | None = None, **style) -> dict:
    """The wiring after two days and at the end; each fault's delay in minutes, or None; and the other findings.

    `endings` has the minutes from each fault's end to that of each of its findings, and infinity for an open one.
    """
    drill, (fleet, incidents, batches), run = drill_module(shared), drill_batches(shared, seed, **style), run or Run()

    def wiring() -> dict:
        found = [
            {"port": port.port, "peer": port.cable.peer, "bundle": port.standing.bundle}
            for port in run.engine.ports(*_EVERY_PORT)
        ]
        return drill.judge_ports(fleet, found)

    run.feed(batch for _, batch in zip(range(2 * DAY // SECOND // fleet.style.step), batches, strict=False))
    early = wiring()
    run.feed(batches)
    findings = {alarm.id: alarm for alarm in run.alarms.values() if alarm.traits.family == Family.FINDING}
    others = {key: alarm for key, alarm in findings.items() if alarm.kind != AlarmKind.RESTART}  # no check of a port
    delays, endings = [], []
    for incident in incidents:
        start, end = (drill.START * SECOND + minute * MINUTE for minute in (incident.start, incident.end))
        culprits, kind = {port.name for port in incident.culprits}, _KINDS.get(incident.cause)
        near = [each for each in findings.values() if start <= run.told[each.id, each.kind] <= end + HOUR]
        own = [each for each in near if each.kind == kind and port_of(each.links[0]) in culprits]
        for alarm in own:
            others.pop(alarm.id, None)
        if kind:
            delay = min(((run.told[each.id, kind] - start) / MINUTE for each in own), default=None)
            where = "" if incident.cause != "loss" else " in a device" if incident.within == 60 else " on a cable"
            delays.append((incident.cause + where, delay))
            endings += [(incident.cause + where, ((each.end or math.inf) - end) / MINUTE) for each in own]
    found = {"early": early, "late": wiring(), "delays": delays, "endings": endings, "others": list(others.values())}
    return found | {"scenario": (fleet, incidents)}


def _batches_of(frame: pd.DataFrame, names: list[tuple[str, str]], kind: Kind) -> Iterator[Batch]:
    """One for each row."""
    links, metrics = map(list, zip(*names, strict=True))
    times = pd.to_datetime(frame.index, utc=True, format="ISO8601").as_unit("ms").asi8
    for moment, values in zip(times, frame.to_numpy(), strict=True):
        known = np.flatnonzero(~pd.isna(values))
        points = np.zeros(len(known), POINT)
        points["time"], points["series"], points["kind"] = moment, known, kind
        points["count" if kind == Kind.COUNTER else "value"] = values[known]
        yield Batch(links, metrics, [""] * len(links), points).take(np.arange(len(known)))


def cisco_batches(path: Path, removed: float = 0.0, since: float = 0.5) -> Iterator[Batch]:
    """One router's polls, with a share removed from what it sends, from some way into the run."""
    frame, router = pd.read_csv(path, index_col=0), path.name.partition(".")[0]
    sent, first = [column for column in frame if column.endswith("_out")], int(since * len(frame))
    cut = (removed * (frame[sent] - frame[sent].iloc[first]).clip(lower=0)).astype(np.int64)
    frame[sent] -= cut
    parts = (column.rsplit(":", 1) for column in frame)
    names = [(f"{router}/{interface}:{name.split('_')[1]}", name.split("_")[0]) for interface, name in parts]
    return _batches_of(frame, names, Kind.COUNTER)


def cisco_losses(path: Path, removed: float = 0.0) -> list[Alarm]:
    return Run().feed(cisco_batches(path, removed)).of_kind(AlarmKind.LOSS)


def judge_cisco(shared: Path) -> dict:
    paths = sorted((shared / "data" / "cisco_telemetry").glob("*/*.csv.gz"))
    missed = [path for path in paths if len(cisco_losses(path, 0.01)) != 1]
    return {"routers": len(paths), "false": sum(len(cisco_losses(path)) for path in paths), "missed": missed}


def judge_ovh(shared: Path) -> dict:
    """Its loads are in percent, and are taken to be of 100 Gbit/s."""
    frame = pd.read_csv(shared / "data" / "ovh_lag" / "load_percent.csv.gz", index_col=0) * 1e9 / 8
    run = Run().feed(_batches_of(frame, [(column, "bytes") for column in frame], Kind.RATE)).finish()
    bundles = Counter(port.standing.bundle for port in run.engine.ports(*_EVERY_PORT) if port.standing.bundle)
    around = {
        router: [
            alarm
            for alarm in run.alarms.values()
            if labels_of(alarm.links[0]).device == router
            and -HOUR // 2 <= alarm.start - pd.Timestamp(joined).timestamp() * SECOND <= 6 * HOUR
        ]
        for router, joined in OVH_JOINS.items()
    }
    return {"bundles": sorted(bundles.values()), "around": around, "run": run}


def cost(shared: Path, days: int = 14) -> dict[str, float]:
    """CPU time on the drill, over that of an engine that is given no ports. The two take each poll in turn."""
    batches, wired, plain, decoding = drill_batches(shared, 1)[2], Run(), Run(), 0.0
    plain.engine._ports.enter = lambda series: []
    next(batches)  # the simulation runs at the first
    for poll in range(days * 288):
        began = time.process_time()
        batch = next(batches)
        decoding += time.process_time() - began
        for run in (wired, plain) if poll % 2 else (plain, wired):
            run.feed([batch])
    return {
        "the engine alone": wired.seconds / plain.seconds,
        "with decoding": (wired.seconds + decoding) / (plain.seconds + decoding),
    }


def _span(minutes: list[float]) -> str:
    return f"{min(minutes):.0f} to {max(minutes):.0f}" if minutes else ""


def _print_drill(shared: Path, seeds: list[int]) -> None:
    results = {seed: judge_drill(shared, seed) for seed in seeds}
    headers = [f"{what} {when}" for when in ("after two days", "after five weeks") for what in ("cables", "bundles")]
    rows = [
        (
            seed,
            *(f"{each['found']:.0%}, {each['wrong']} wrong" for when in ("early", "late") for each in r[when].values()),
        )
        for seed, r in results.items()
    ]
    print(table(("seed", *headers), rows), end="\n\n")
    delays = [pair for result in results.values() for pair in result["delays"]]
    others = Counter(alarm.kind for result in results.values() for alarm in result["others"])
    rows = []
    for cause in sorted({cause for cause, _ in delays}):
        own = [delay for each, delay in delays if each == cause]
        found = [delay for delay in own if delay is not None]
        ends = [after for result in results.values() for each, after in result["endings"] if each == cause]
        rows.append((cause, f"{len(found)} of {len(own)}", _span(found), len(ends), _span(ends)))
    print(table(("fault", "found", "minutes", "findings", "ended, minutes after the fault"), rows), end="\n\n")
    print("Other findings:", ", ".join(f"{count} {kind}" for kind, count in others.items()) or "none", end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder of outside data")
    parser.add_argument("--seeds", type=int, nargs="+", default=[31, 32, 33])
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    arguments = parser.parse_args()
    warm_up()
    if "drill" in arguments.only:
        _print_drill(arguments.shared, arguments.seeds)
    if "cisco" in arguments.only:
        cisco = judge_cisco(arguments.shared)
        found, missed = cisco["routers"] - len(cisco["missed"]), [f"{p.parent.name}/{p.name}" for p in cisco["missed"]]
        print(f"Cisco: {cisco['false']} false losses; 1 % found in {found} of {cisco['routers']} runs; missed {missed}")
    if "ovh" in arguments.only:
        ovh = judge_ovh(arguments.shared)
        print(f"OVH: bundles of {ovh['bundles']} members")
        for router, alarms in ovh["around"].items():
            print(f"  as {router}'s fifth member joins:", [str(alarm.kind) for alarm in alarms])
    if "cost" in arguments.only:
        for what, ratio in cost(arguments.shared).items():
            print(f"CPU for each point, with ports over without, {what}: {ratio:.2f}")
    if "scale" in arguments.only:
        print("Cables among 100,000 ports:", large_fleet(100_000))


if __name__ == "__main__":
    main()
