"""The work that every contender gets: the octet counters of many routers, with one reading in a hundred missing."""

import functools
from typing import NamedTuple

import numpy as np

from linkdrift.engine.commands import Ingest
from linkdrift.engine.engine import Engine, warm_up
from linkdrift.engine.series.groups import COMMONS_SIZE, KEYED_SIZE
from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.config import EngineConfig
from linkdrift.model.names import link_name
from linkdrift.model.times import DAY, MINUTE
from linkdrift_core.arrays import Ints, Structs, raw
from linkdrift_core.detection.group import matrices_length

STEP = 5 * MINUTE
START = 1_704_067_200_000  # a Monday
MISSING = 0.01
SERIES_PER_ROUTER = 64
_TAUGHT = COMMONS_SIZE + 16 * KEYED_SIZE  # series that live through the warm-up; the others get copies of their models
_NOISE, _NOISE_KEPT, _SWING = 0.05, 0.8, 0.4


class Poll(NamedTuple):
    time: int
    rows: Ints  # the series that reported
    counts: Ints


def interface(row: int) -> tuple[str, str, str]:
    """A series' device, interface and direction."""
    router, index = divmod(row, SERIES_PER_ROUTER)
    return f"router{router:05}.example.net", f"xe-0/0/{index // 2}", ("in", "out")[index % 2]


class Fleet:
    """Each series has a daily cycle, and autoregressive noise of its own."""

    def __init__(self, series: int, time: int = START) -> None:
        self.links = [link_name(*interface(row)) for row in range(series)]
        self.time = time
        self.counts = np.zeros(series, np.uint64)
        self.levels = 10 ** np.random.default_rng(0).uniform(5, 9, series)
        self.noise = np.zeros(series)
        self._random = np.random.default_rng(1)

    def poll(self, missing: float = MISSING) -> Poll:
        self.time += STEP
        self.noise = _NOISE_KEPT * self.noise + _NOISE * self._random.standard_normal(len(self.links))
        rates = self.levels * np.exp(_SWING * np.sin(2 * np.pi * self.time / DAY) + self.noise)
        self.counts += (rates * STEP / 1000).astype(np.uint64)
        rows = np.flatnonzero(self._random.random(len(self.links)) >= missing)
        return Poll(self.time, rows, self.counts[rows])

    def command(self, poll: Poll) -> Ingest:
        size = len(poll.rows)
        points = np.zeros(size, POINT)
        points["time"], points["count"], points["series"] = poll.time, poll.counts, np.arange(size)
        points["kind"] = Kind.COUNTER
        return Ingest(
            poll.time, Batch([self.links[row] for row in poll.rows.tolist()], [BYTES] * size, [""] * size, points)
        )


@functools.cache
def _taught(days: float) -> tuple[Fleet, Snapshot]:
    """A small fleet and its engine, with no interval left open."""
    warm_up()
    fleet, engine, steps = Fleet(_TAUGHT), Engine(EngineConfig()), round(days * DAY / STEP)
    for step in range(steps):
        engine.apply(fleet.command(fleet.poll(MISSING if 5 < step < steps - 5 else 0)))
    return fleet, engine.snapshot()


def warm(series: int, days: float) -> tuple[Fleet, Engine]:
    """A fleet, and an engine that has watched it for some days. `series` is a whole number of groups.

    A million series would take an hour to warm, so each group starts from a copy of one that was taught in earnest.
    """
    small, taught = _taught(days)
    fleet, engine = Fleet(series, small.time - 4 * STEP), Engine(EngineConfig())
    for _ in range(4):
        engine.apply(fleet.command(fleet.poll(0)))
    snapshot = engine.snapshot(copy=False)
    ours, theirs = snapshot.arrays, taught.arrays
    # A copy of an open episode would have no alarm to go with it.
    quiet = [
        number
        for number, group in enumerate(theirs["groups"])
        if number and not theirs["models"]["episode"]["active"][_members(theirs, group)["row"]].any()
    ]
    twins = np.empty(series, int)
    for number, group in enumerate(ours["groups"]):
        twin = theirs["groups"][quiet[number % len(quiet)] if number else 0]
        members, twin_members, length = (
            _members(ours, group),
            _members(theirs, twin),
            matrices_length(int(group["allocated"])),
        )
        twins[members["row"]] = twin_members["row"]
        _copy(members, twin_members, but=("row",))
        ours["matrices"][group["matrices"] :][:length] = theirs["matrices"][twin["matrices"] :][:length]
        group["kriging"] = twin["kriging"]
        # Real groups were not all formed at once, and so do not all invert their matrices in the same step.
        group["kriging"]["intervals"] += number % 100
    for name in ("models", "grid"):
        raw(theirs[name]).take(twins, axis=0, out=raw(ours[name]), mode="clip")
    ours["models"]["episode"]["active"] = False
    _copy(ours["info"], theirs["info"][twins], but=("source", "port", "channel"))
    _copy(ours["setups"], theirs["setups"][twins], but=("group", "member"))
    _copy(ours["latest"], theirs["latest"][twins], but=("series",))
    fleet.counts, fleet.levels, fleet.noise = small.counts[twins], small.levels[twins], small.noise[twins]
    return fleet, engine


def _members(arrays: dict[str, Structs], group: Structs) -> Structs:
    return arrays["members"][group["members"] :][: group["extent"]]


def _copy(target: Structs, source: Structs, but: tuple[str, ...]) -> None:
    for name in set(target.dtype.names or ()).difference(but):
        target[name] = source[name]
