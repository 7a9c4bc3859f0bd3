"""The public classes. Each keeps its state between calls, so a series may be given whole or piece by piece."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core.arrays import Bools, Floats, Ints, Struct, Structs
from linkdrift_core.constants import HOUR_SECONDS, SECOND_MS, Guard
from linkdrift_core.detection import kriging
from linkdrift_core.detection.catalog import DEFAULT_DETECTORS, DETECTOR_NAMES
from linkdrift_core.detection.detectors import DETECTORS, POOLED
from linkdrift_core.detection.group import (
    BEFORE_ANY_SLOT,
    GROUP,
    HOP,
    MEMBER,
    ROUTE,
    Group,
    Scratch,
    matrices_length,
    routes_of,
)
from linkdrift_core.detection.kinds import Development, EpisodeKind
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.plan import PLAN, Options, make_plan
from linkdrift_core.detection.runner import Run, Runner
from linkdrift_core.detection.tables import BLANK_SCORED, BLANK_SETUP, INTERVAL, WHEN, Tables
from linkdrift_core.errors import InputError
from linkdrift_core.jit import for_kernels, lean_kernel
from linkdrift_core.seasonal import online

_MOST_LINKS: Guard[int] = 4096  # a step costs their square
_LARGEST_RATE: Guard[float] = 1e19
_LATEST_TIME: Guard[float] = 1e11  # seconds; a later time is in milliseconds
_LARGEST_DEVIATION: Guard[float] = 1e6


class Episode(NamedTuple):
    """One link's trouble. The service goes on to join related episodes into alarms."""

    link: int  # its column
    start: float
    end: float | None  # None while it lasts
    kind: str  # spike, drop, shift, change or outage
    critical: bool
    score: float  # the highest so far


class Detection(NamedTuple):
    """The arrays have the shape of the rates, with NaN in a gap and where nothing is known yet."""

    score: Floats  # an ordinary link passes 3 about once a week
    expected: Floats
    lower: Floats  # the band, which aims to hold 99 % of the points
    upper: Floats
    by_detector: dict[str, Floats]  # each one's own score
    episodes: list[Episode]  # those that began, changed or ended in this call, as they now stand


class BaselineParts(NamedTuple):
    """Each point's prediction from those before it: `expected ≈ trend · daily · weekly · exp(ar)`."""

    expected: Floats
    trend: Floats  # a rate
    daily: Floats
    weekly: Floats
    ar: Floats


class LinkDetector:
    """The service's detection, for a group of links that are measured together every `step` seconds.

    `routing` is a matrix of links by flows, as from `network.route`, and lets the `flow` detector work.
    `alarm_budget` and `detectors` are the service's settings of those names.

    >>> rates = 1e6 * np.random.default_rng(0).lognormal(0, 0.05, (1000, 3))
    >>> rates[900:, 1] = 0
    >>> found = LinkDetector(links=3, step=300).update(300 * np.arange(1000), rates)
    >>> [(episode.link, episode.start, episode.kind) for episode in found.episodes]
    [(1, 270000.0, 'outage')]
    """

    def __init__(
        self,
        links: int,
        step: float,
        *,
        routing: Any = None,
        alarm_budget: float = 1.0,
        detectors: Collection[str] = DEFAULT_DETECTORS,
    ) -> None:
        self._stream = _Stream(links, step)
        if not 0 < alarm_budget < np.inf:
            raise InputError(f"alarm_budget must be a positive number, not {alarm_budget}")
        chosen = {detectors} if isinstance(detectors, str) else set(detectors)
        if not chosen or not chosen <= set(DETECTOR_NAMES):
            raise InputError(f"detectors must be some of {', '.join(DETECTOR_NAMES)}, not {sorted(chosen)}")
        plan = make_plan(step, Options(budget=alarm_budget, detectors=chosen))
        self._tables = _tables_of_one_group(links, plan, routing)
        self._runner = Runner(links)
        self._open: dict[int, Episode] = {}

    def update(self, times: ArrayLike, rates: ArrayLike, holidays: ArrayLike = False) -> Detection:
        """Score the next rows of rates, with a column for each link and NaN for a gap.

        `times` are in seconds since 1970 on the links' local clock, and `holidays` marks those on a day off.
        """
        times, table, holidays = self._stream.take(times, rates, holidays)
        rows, columns = np.nonzero(~np.isnan(table))
        milliseconds, step = np.round(times * SECOND_MS).astype(np.int64), self._stream.step_ms
        intervals, when = np.zeros(len(rows), INTERVAL), np.zeros(len(rows), WHEN)
        intervals["row"], intervals["step"], intervals["rate"] = columns, step, table[rows, columns]
        intervals["time"], intervals["slot"] = milliseconds[rows], self._stream.slots(times)[rows]
        when["holiday"] = holidays[rows]

        scored = np.tile(BLANK_SCORED, table.shape)
        episodes: dict[tuple[int, float], Episode] = {}
        for run in self._run(intervals, when):
            scored[milliseconds.searchsorted(run.scored["time"]), run.scored["series"]] = run.scored
            episodes |= {(episode.link, episode.start): episode for episode in map(self._follow, run.transitions)}
        score, expected, lower, upper, *own = (
            scored[name].astype(float).reshape(np.shape(rates))
            for name in ("score", "expected", "lower", "upper", *DETECTOR_NAMES)
        )
        by_detector = dict(zip(DETECTOR_NAMES, own, strict=True))
        return Detection(score, expected, lower, upper, by_detector, list(episodes.values()))

    def _run(self, intervals: Structs, when: Structs) -> list[Run]:
        runs = [self._runner.advance(self._tables, intervals, when, 0, 0)]
        while runs[-1].stop < len(intervals):
            runs.append(self._runner.advance(self._tables, intervals, when, runs[-1].stop, 0))
        while self._tables.groups["waiting"][0]:
            runs.append(self._runner.close(self._tables, range(1), None))
        return runs

    def _follow(self, transition: Struct) -> Episode:
        link, time = int(transition["row"]), int(transition["time"]) / SECOND_MS
        start = self._open.pop(link).start if link in self._open else time
        ended = transition["development"] == Development.ENDED
        kind, critical = EpisodeKind(transition["kind"]).name.lower(), bool(transition["critical"])
        episode = Episode(link, start, time if ended else None, kind, critical, float(transition["score"]))
        if not ended:
            self._open[link] = episode
        return episode


class LiveBaseline:
    """The service's baseline alone: `seasonal.decompose`'s model, at a constant cost for each point.

    `ar_memory` (in seconds), `trend_drift` and `weekly` are the service's settings of those names.

    >>> times = 300 * np.arange(2000)
    >>> rates = 100 + 50 * np.sin(2 * np.pi * times / 86400)
    >>> parts = LiveBaseline(links=1, step=300).update(times, rates)
    >>> bool(np.abs(parts.expected / rates - 1)[-288:].max() < 0.02)
    True
    """

    def __init__(
        self,
        links: int,
        step: float,
        *,
        ar_memory: float = online.AR_MEMORY,
        trend_drift: float = online.TREND_DRIFT,
        weekly: bool = True,
    ) -> None:
        self._stream = _Stream(links, step)
        if not (0 < ar_memory < np.inf and 0 <= trend_drift < np.inf):
            raise InputError("ar_memory must be a positive number, and trend_drift one that is not negative")
        self._plan = np.array([online.plan_baseline(step, ar_memory, trend_drift, weekly)], online.BASELINE_PLAN)[0]
        self._states = np.zeros(links, online.BASELINE)

    def update(self, times: ArrayLike, rates: ArrayLike, holidays: ArrayLike = False) -> BaselineParts:
        """Predict and then learn the next rows, given as to `LinkDetector.update`. A zero teaches nothing."""
        times, table, holidays = self._stream.take(times, rates, holidays)
        parts = BaselineParts(*(np.full(table.shape, np.nan) for _ in BaselineParts._fields))
        _step_baselines(for_kernels(self._states), for_kernels(self._plan), times, table, holidays, parts)
        return BaselineParts(*(part.reshape(np.shape(rates)) for part in parts))


class LiveKriging:
    """The service's kriging alone: it learns the links' covariance as it goes, and distrusts any that stands out.

    >>> common = np.random.default_rng(0).normal(0, 0.1, (1000, 1))
    >>> explained = LiveKriging(links=4, step=300).update(common * np.ones(4))
    >>> bool(np.corrcoef(explained[500:, 0], common[500:, 0])[0, 1] > 0.99)
    True
    """

    def __init__(self, links: int, step: float) -> None:
        self._stream, self._step = _Stream(links, step), float(step)
        state, members = _one_group(links, self._stream.step_ms)
        members["learning"] = True
        matrices = np.zeros(matrices_length(links), np.float32)
        self._group = Group(state[0], members, matrices, *_routes(None, links), Scratch.for_members(links))

    def update(self, deviations: ArrayLike) -> Floats:
        """Predict each link from the others in its row, and then learn the row.

        A deviation is a logged rate less its usual value. The answer is NaN in a gap, for a link's first value, and in
        a row where most links are missing.
        """
        table = self._stream.table(deviations, "deviations")
        if (np.abs(table) > _LARGEST_DEVIATION).any():
            raise InputError("a deviation is too large: give logged rates less their usual values, and NaN for a gap")
        explained = np.full(table.shape, np.nan)
        _step_kriging(for_kernels(self._group), self._step, table, explained)
        return explained.reshape(np.shape(deviations))


@lean_kernel
def _step_baselines(
    states: Structs, plan: Struct, times: Floats, rates: Floats, holidays: Bools, parts: BaselineParts
) -> None:
    for link in range(len(states)):
        state = states[link]
        for row in range(len(times)):
            rate = rates[row, link]
            if rate > 0 and not state.floor:
                online.begin(state, rate, times[row])
            if not (state.floor and rate >= 0):
                continue
            online.predict(state, plan, times[row], holidays[row])
            if state.seen:
                parts.expected[row, link] = online.unlogged(state, online.usual(state) + state.ar)
                parts.trend[row, link] = online.unlogged(state, state.trend + state.daily_mean)
                parts.daily[row, link] = np.exp(state.daily - state.daily_mean)
                parts.weekly[row, link], parts.ar[row, link] = np.exp(state.weekly), state.ar
            if rate > 0:
                online.update(state, plan, online.logged(state, rate))


@lean_kernel
def _step_kriging(group: Group, step: float, deviations: Floats, explained: Floats) -> None:
    for row in range(len(deviations)):
        observed = 0
        for link in range(len(group.members)):
            group.members[link].deviation = deviations[row, link]
            observed += deviations[row, link] == deviations[row, link]
        if observed >= 2:
            kriging.krige(group)
            kriging.learn_covariance(group, step)
            for link in range(len(group.members)):
                explained[row, link] = group.members[link].explained


class _Stream:
    """Checks each piece of a stream of rows, since the kernels check nothing."""

    def __init__(self, links: int, step: float) -> None:
        if not (isinstance(links, int | np.integer) and 1 <= links <= _MOST_LINKS):
            raise InputError(f"links must be a whole number from 1 to {_MOST_LINKS}, not {links}")
        if not 1 <= step <= HOUR_SECONDS:
            raise InputError(f"step must be from 1 to {HOUR_SECONDS} seconds, not {step}")
        self.step_ms, self._links = round(step * SECOND_MS), links
        self._phase, self._last_slot = 0.0, BEFORE_ANY_SLOT

    def table(self, values: ArrayLike, name: str) -> Floats:
        table = _numbers(values, name)
        if table.ndim == 1 and self._links == 1:
            table = table[:, None]
        if table.ndim != 2 or table.shape[1] != self._links:
            raise InputError(f"the {name} need a row for each time and {self._links} columns, not {table.shape}")
        return table

    def slots(self, times: Floats) -> Ints:
        """The nearest on a grid through the first time, so that jitter puts no two times in one."""
        return np.round(times * SECOND_MS / self.step_ms - self._phase).astype(np.int64)

    def take(self, times: ArrayLike, rates: ArrayLike, holidays: ArrayLike) -> tuple[Floats, Floats, Bools]:
        times, table = _numbers(times, "times"), self.table(rates, "rates")
        if times.shape != (len(table),) or np.shape(holidays) not in ((), times.shape):
            raise InputError(f"each of the {len(table)} rows needs one time, and one flag if holidays are given")
        if not (np.abs(times) < _LATEST_TIME).all():
            raise InputError("the times must be seconds since 1970")
        if ((table < 0) | (table > _LARGEST_RATE)).any():
            raise InputError(f"a rate must be from 0 to {_LARGEST_RATE:g}, or NaN for a gap")
        if len(times):
            if self._last_slot == BEFORE_ANY_SLOT:
                steps = times[0] * SECOND_MS / self.step_ms
                self._phase = steps - round(steps)
            slots = self.slots(times)
            if slots[0] <= self._last_slot or (np.diff(slots) <= 0).any():
                raise InputError("each time must be about a step or more after the one before, in any earlier call too")
            self._last_slot = slots[-1]
        return times, table, np.full(times.shape, holidays, bool)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.array(values, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be an array of numbers") from None


def _one_group(links: int, step_ms: int) -> tuple[Structs, Structs]:
    state, members = np.zeros(1, GROUP), np.zeros(links, MEMBER)
    state["allocated"], state["step"], members["row"] = links, step_ms, np.arange(links)
    state["closed"] = state["newest"] = BEFORE_ANY_SLOT
    return state, members


def _routes(routing: Any, links: int) -> tuple[Structs, Structs]:
    if routing is None:
        return np.zeros(0, ROUTE), np.zeros(0, HOP)
    from scipy import sparse  # slow to import

    matrix = routing if sparse.issparse(routing) else _numbers(routing, "routing")
    if matrix.ndim != 2 or matrix.shape[0] != links:
        raise InputError(f"the routing needs a row for each of the {links} links, not the shape {matrix.shape}")
    matrix = sparse.csc_array(matrix)
    if not ((matrix.data >= 0) & np.isfinite(matrix.data)).all():
        raise InputError("the routing's shares must be finite, and not negative")
    return routes_of(matrix)


def _tables_of_one_group(links: int, plan: Struct, routing: Any) -> Tables:
    step_ms = round(plan["step"] * SECOND_MS)
    (state, members), (flows, hops) = _one_group(links, step_ms), _routes(routing, links)
    state["flow_count"], state["hop_count"] = len(flows), len(hops)
    setups, latest = np.tile(BLANK_SETUP, links), np.tile(BLANK_SCORED, links)
    setups["step"], setups["group"] = step_ms, 0
    setups["member"] = latest["series"] = np.arange(links)
    pools = []
    for name, dtype in POOLED.items():
        count = links if plan["detectors"][name]["used"] and not DETECTORS[name].paired else 0
        setups["pools"][name][:count] = np.arange(count)
        pools.append(np.zeros(count, dtype))
    return Tables(
        setups=setups,
        models=np.zeros(links, MODEL),
        latest=latest,
        plans=np.array([plan], PLAN),
        groups=state,
        members=members,
        matrices=np.zeros(matrices_length(links), np.float32),
        flows=flows,
        hops=hops,
        pools=tuple(pools),
    )
