"""Hands the models that a second engine learned from old history over to the live one."""

import msgspec
import numpy as np

from linkdrift.engine.alarms.silent import RETIRED
from linkdrift.engine.results import Outcome
from linkdrift.engine.series.registry import Registry
from linkdrift.engine.series.scoring import Scoring
from linkdrift.engine.series.tables import NONE, raw
from linkdrift_core.arrays import Ints

_NEVER = np.iinfo(np.int64).max


def keep_the_new(outcome: Outcome, live: Registry) -> Outcome:
    """Leave out of a backfill's outcome what the live engine already has a history of, and mark the alarms as old."""
    rows = live.used_rows()
    rows = rows[live.info["points"][rows] > 0]
    rows = rows[np.argsort(live.latest["series"][rows])]
    ids = np.append(live.latest["series"][rows], _NEVER)
    firsts = np.append(live.info["first_time"][rows], _NEVER)
    at = np.searchsorted(ids, outcome.scored["series"])
    outcome.scored = outcome.scored[(ids[at] != outcome.scored["series"]) | (outcome.scored["time"] < firsts[at])]

    def first_time(link: str, metric: str) -> int:
        row = live.find(link, metric)
        return int(live.info["first_time"][row]) if row != NONE and live.info["points"][row] else _NEVER

    outcome.alarms = [
        msgspec.structs.replace(alarm, backfilled=True)
        for alarm in outcome.alarms
        if alarm.end is not None and alarm.start < first_time(alarm.links[0], alarm.metric)
    ]
    return outcome


def adopt(live: Scoring, staged: Scoring, now: int, max_series: int) -> None:
    """Both must have no interval open."""
    theirs = staged.registry.used_rows()
    theirs = theirs[staged.registry.info["group"][theirs] != NONE]
    ours = _counterparts(live, staged.registry, theirs, now, max_series)
    info, their_info = live.registry.info, staged.registry.info
    better = (ours != NONE) & (their_info["points"][theirs] > info["points"][ours])
    theirs, ours = theirs[better], ours[better]
    for row in ours.tolist():
        live.unwire(row)
    _copy_series(live.registry, ours, staged.registry, theirs)
    row_of = dict(zip(theirs.tolist(), ours.tolist(), strict=True))
    for group in np.unique(their_info["group"][theirs]).tolist():
        _copy_group(live, staged, group, row_of)


def _counterparts(live: Scoring, staged: Registry, rows: Ints, now: int, max_series: int) -> Ints:
    registry = live.registry
    missing = [row for row in rows.tolist() if registry.find(staged.link(row), staged.metric(row)) == NONE]
    missing = missing[: max(0, max_series - len(registry))]
    if missing:
        names = (list(map(name, missing)) for name in (staged.link, staged.metric, staged.source))
        new = registry.add(next(names), next(names), next(names), now)
        for name in ("capacity", "admin", "oper", "was_up"):
            registry.info[name][new] = staged.info[name][missing]
        # One that ended in the past is not missed now.
        age = staged.info["newest"].max() - staged.info["newest"][missing]
        registry.info["silent"][new] = np.where(age > 10 * staged.info["step"][missing], RETIRED, 0)
        live.tune(new)
    registry.names.aliases = staged.names.aliases | registry.names.aliases
    return np.array([registry.find(staged.link(row), staged.metric(row)) for row in rows.tolist()], np.int64)


def _copy_series(live: Registry, ours: Ints, staged: Registry, theirs: Ints) -> None:
    # Episodes stay the live engine's: its open alarms go on, and trouble that it has not seen yet is raised afresh.
    episodes = {name: live.models[name][ours] for name in ("episode", "full")}
    raw(live.models)[ours] = raw(staged.models)[theirs]
    for name, kept in episodes.items():
        live.models[name][ours] = kept
    firsts = np.where(live.info["points"][ours] > 0, live.info["first_time"][ours], _NEVER)
    live.info["first_time"][ours] = np.minimum(firsts, staged.info["first_time"][theirs])
    behind = (live.info["points"][ours] == 0) | (live.latest["time"][ours] <= staged.latest["time"][theirs])
    live.info["points"][ours] = staged.info["points"][theirs]
    ours, theirs = ours[behind], theirs[behind]
    live.latest[ours], live.info["final"][ours] = staged.latest[theirs], True
    for name in ("newest", "readings"):
        live.info[name][ours] = staged.info[name][theirs]
    raw(live.grid)[ours] = raw(staged.grid)[theirs]


def _copy_group(live: Scoring, staged: Scoring, source: int, row_of: dict[int, int]) -> None:
    key, info = staged.groups.rosters[source].key, live.registry.info
    for rival in live.groups.rivals(key):
        for row in live.groups.seats(rival)["row"].tolist():
            if row != NONE:
                live.unwire(row)
    group = live.groups.copy_from(staged.groups, source)
    for seat, their_row in enumerate(live.groups.seats(group)["row"].tolist()):
        if their_row in row_of:
            row = live.groups.seats(group)["row"][seat] = row_of[their_row]
            info["group"][row], info["seat"][row] = group, seat
            live.equip(row, key.step)
        elif their_row != NONE:
            live.groups.leave(group, seat)
