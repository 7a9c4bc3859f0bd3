"""Whether each incident is one notice with its cause, and all else is quiet: tables of docs/accuracy.md."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.markdown import table
from benchmarks.wiring import Run, cisco_batches, drill_batches, drill_module
from linkdrift.engine.engine import warm_up
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import Batch
from linkdrift.model.times import MINUTE, SECOND

CISCO_EVENTS = {"200121_0803_ecmp": "set_loopback", "S-200202_2155_evtmix-1": "shutdown_interface"}
_CISCO_SETTLED = 5 * MINUTE  # into a run: an earlier event finds no baseline
_CISCO_AROUND = (-MINUTE // 2, 10 * MINUTE)


class Pager(Run):
    """Reads the open alarms after each round of polls, as the drill does over HTTP."""

    def __init__(self, shared: Path, step: int = 300) -> None:
        super().__init__()
        self._drill, self._step, self._polls, self._notices = drill_module(shared), step, 0, {}

    def take(self, batch: Batch) -> None:
        super().take(batch)
        self._polls += 1
        minute = self._polls * self._step / 60
        for alarm in self.engine.open_alarms() if minute >= self._drill.WARM else ():
            if not alarm.minor:
                told = {name: getattr(alarm, name) for name in ("links", "severity", "cause", "summary")}
                notice = self._notices.setdefault(alarm.id, self._drill.Notice(minute, minute, told))
                notice.last, notice.alarm = minute, told

    def judge(self, fleet, incidents: list) -> dict:
        notices = [notice for notice in self._notices.values() if notice.first > self._drill.WARM]
        result = self._drill.judge(fleet, incidents, notices, [])
        return result | {"other_pages": sum(other.startswith("critical") for other in result["others"])}


def judge_drill(shared: Path, seed: int, aliases: bool) -> dict:
    fleet, incidents, batches = drill_batches(shared, seed, aliases=aliases)
    return Pager(shared).feed(batches).judge(fleet, incidents)


def cisco_alarms(shared: Path, run: str) -> list[Alarm]:
    """All that began around the run's first event, on all its routers."""
    folder = shared / "data" / "cisco_telemetry" / run
    events = pd.read_csv(folder / "events.csv")
    times = events["timestamp"][events["event"] == CISCO_EVENTS[run]] * SECOND
    time = times[times > events["timestamp"].min() * SECOND + _CISCO_SETTLED].min()
    polls = [batch for path in sorted(folder.glob("*.csv.gz")) for batch in cisco_batches(path) if len(batch)]
    alarms = Run().feed(sorted(polls, key=lambda batch: int(batch.points["time"][0]))).finish().joined.values()
    return [alarm for alarm in alarms if _CISCO_AROUND[0] <= alarm.start - time <= _CISCO_AROUND[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder of outside data")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    parser.add_argument("--aliases", choices=("with", "without"), nargs="+", default=["with", "without"])
    arguments = parser.parse_args()
    warm_up()
    rows = []
    for aliases in arguments.aliases:
        for seed in arguments.seeds:
            result = judge_drill(arguments.shared, seed, aliases == "with")
            rows.append(
                (seed, aliases, *(result[name] for name in ("right", "told", "other_pages", "other_warnings_a_week")))
            )
            for row in result["incidents"]:
                if failed := [name for name in drill_module(arguments.shared).CHECKS if not row[name]]:
                    print(f"seed {seed}, {aliases} aliases: {row['expected']} fails {', '.join(failed)}", flush=True)
    headers = (
        "seed",
        "aliases",
        "handled right",
        "told in time",
        "other pages in three weeks",
        "other warnings a week",
    )
    print(table(headers, rows), end="\n\n")
    for run in CISCO_EVENTS:
        print(f"Cisco {run}:", *(f"\n  {alarm.summary}" for alarm in cisco_alarms(arguments.shared, run)))


if __name__ == "__main__":
    main()
