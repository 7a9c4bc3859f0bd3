"""Feeding a file to an engine, and writing what comes out."""

import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linkdrift.cli.feeding import Tally, parts
from linkdrift.cli.output import counted, note, print_json, print_table, progress, say, write_csv, write_wide
from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.results import Outcome
from linkdrift.ingest.files import Measurements
from linkdrift.ingest.files.numbers import quote
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError, LimitError
from linkdrift.model.names import series_id
from linkdrift.model.times import SECOND, format_duration, format_time
from linkdrift_core.arrays import Ints, Structs

# Large enough that a batch costs nothing beside its points, small enough for the bar to move.
_BATCH = 100_000
_KEPT = np.dtype(
    [("series", "<i8"), ("time", "<i8"), *((name, "<f4") for name in ("rate", "expected", "lower", "upper", "score"))]
)
_MAX_SCORE_CELLS = 500_000_000
_ALARM_COLUMNS = ("start", "end", "kind", "severity", "links", "flow", "score", "metric", "end_reason", "id", "summary")


@dataclass(frozen=True)
class Replay:
    measurements: Measurements
    scored: list[Structs]  # for each of the file's series, in time order
    alarms: list[Alarm]  # as each last stood, earliest first
    tally: Tally

    @property
    def names(self) -> list[str]:
        """Each series' link, and its metric too where the link has several."""
        batch = self.measurements.batch
        metrics = Counter(batch.links)
        pairs = zip(batch.links, batch.metrics, strict=True)
        return [link if metric == BYTES or metrics[link] == 1 else f"{link} {metric}" for link, metric in pairs]


def replay(measurements: Measurements, config: EngineConfig) -> Replay:
    batch, tally = measurements.batch, Tally()
    notes = measurements.notes + _topology_notes(batch.links, config)
    scored: list[Structs] = []
    alarms: dict[str, Alarm] = {}

    def keep(outcome: Outcome) -> None:
        scored.append(outcome.scored[list(_KEPT.names or ())].astype(_KEPT))
        alarms.update((alarm.id, alarm) for alarm in outcome.alarms)

    now = _clock(batch.points["time"])
    # Only now, so that a bad file is refused without waiting for numba to load.
    from linkdrift.compiling import announcing_compilation
    from linkdrift.engine.engine import Engine, warm_up

    with announcing_compilation(note):
        warm_up()
    with progress("Detecting", len(batch)) as advance:
        engine = Engine(config)
        for piece in parts(batch, _BATCH):
            outcome = engine.apply(Ingest(now, piece))
            tally.add(piece, outcome.receipt)
            keep(outcome)
            advance(len(piece))
        keep(engine.apply(Flush(now)))
    tally.report(notes)
    records = np.concatenate(scored)
    ids = np.array(list(map(series_id, batch.links, batch.metrics)), np.int64)
    by_series = [records.take(rows) for rows in _rows_of(records["series"], ids)]
    return Replay(measurements, by_series, sorted(alarms.values(), key=lambda a: (a.start, a.links)), tally)


def _clock(times: Ints) -> int:
    """A stray time in the future is refused, as in the service; a whole file in the future is a simulation."""
    now = int(time.time() * SECOND)
    return int(times[-1]) if times[len(times) // 10 * 9] > now else now


def _rows_of(keys: Ints, wanted: Ints) -> list[Ints]:
    order = np.argsort(keys, kind="stable")
    starts, ends = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _topology_notes(links: list[str], config: EngineConfig) -> list[str]:
    """A topology whose names are not the file's would silently do nothing."""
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
    return notes


def write_scores(path: Path, replay: Replay) -> None:
    """An interval that ends between two of a series' readings goes in the row of the later one, which completed it."""
    times, points = replay.measurements.times, replay.measurements.batch.points
    if len(times) * len(replay.scored) > _MAX_SCORE_CELLS:
        raise LimitError(f"--scores would have more than {_MAX_SCORE_CELLS:,} cells: choose some links with --link")
    table = np.full((len(replay.scored), len(times)), np.nan, np.float32)
    readings = _rows_of(points["series"], np.arange(len(replay.scored)))
    for scores, scored, rows in zip(table, replay.scored, readings, strict=True):
        if len(scored):
            own = points["time"][rows]
            completed = own[np.searchsorted(own, scored["time"]).clip(max=len(own) - 1)]
            np.fmax.at(scores, np.searchsorted(times, completed), scored["score"])
    write_wide(path, times, replay.names, table.T)


def _fields(alarm: Alarm) -> dict[str, object]:
    times = {"start": format_time(alarm.start), "end": None if alarm.end is None else format_time(alarm.end)}
    return {name: getattr(alarm, name) for name in _ALARM_COLUMNS} | times | {"score": round(alarm.score, 3)}


def write_alarms(path: Path, replay: Replay) -> None:
    def row(alarm: Alarm) -> list[object]:
        return list((_fields(alarm) | {"links": ";".join(link.replace(";", r"\;") for link in alarm.links)}).values())

    write_csv(path, _ALARM_COLUMNS, map(row, replay.alarms))


def print_replay(replay: Replay, json: bool) -> None:
    batch, tally = replay.measurements.batch, replay.tally
    scores = [int(np.isfinite(scored["score"]).sum()) for scored in replay.scored]
    if unscored := [name for name, count in zip(replay.names, scores, strict=True) if not count]:
        note(
            f"{len(unscored):,} of {len(scores):,} series have too few points for a score, such as {quote(unscored[0])}"
        )
    if tally.duplicate or tally.late:
        note(
            f"{counted(tally.duplicate + tally.late, 'point')} repeated a time of their series: the first value stands"
        )
    if json:
        series = [
            {"link": link, "metric": metric, "points": len(scored), "scored": count}
            for link, metric, scored, count in zip(batch.links, batch.metrics, replay.scored, scores, strict=True)
        ]
        print_json({"series": series, "alarms": [_fields(alarm) for alarm in replay.alarms]})
        return
    if replay.alarms:
        print_table(
            ("start", "lasted", "severity", "kind", "score", "what happened"),
            [
                (format_time(a.start), _lasted(a), a.severity, a.kind, round(a.score, 1), a.summary)
                for a in replay.alarms
            ],
        )
        say()
    critical = sum(alarm.severity == "critical" for alarm in replay.alarms)
    found = f"{counted(len(replay.alarms), 'alarm')} ({critical:,} critical)" if replay.alarms else "No alarms"
    first, last = map(format_time, batch.points["time"][[0, -1]])
    say(f"{found} in {counted(tally.accepted, 'point')} of {len(scores):,} series, from {first} to {last}.")


def _lasted(alarm: Alarm) -> str:
    return "open" if alarm.end is None else format_duration(alarm.end - alarm.start)
