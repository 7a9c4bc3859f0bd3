"""The service's whole detection, on arrays."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.constants import SECOND_MS
from linkdrift_core.detection.catalog import DEFAULT_DETECTORS, DETECTOR_NAMES
from linkdrift_core.detection.kinds import Development, EpisodeKind
from linkdrift_core.detection.library.layout import tables_of_one_group
from linkdrift_core.detection.library.stream import Stream
from linkdrift_core.detection.plan import Options, make_plan
from linkdrift_core.detection.runner import Run, Runner
from linkdrift_core.detection.tables import BLANK_SCORED, INTERVAL, WHEN
from linkdrift_core.errors import InputError


class Episode(NamedTuple):
    """One link's trouble. The service goes on to join related episodes into alarms."""

    link: int  # its column
    start: float
    end: float | None  # None while it lasts
    kind: str  # spike, drop, shift, change, outage or drift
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
        self._stream = Stream(links, step)
        if not 0 < alarm_budget < np.inf:
            raise InputError(f"alarm_budget must be a positive number, not {alarm_budget}")
        chosen = {detectors} if isinstance(detectors, str) else set(detectors)
        if not chosen or not chosen <= set(DETECTOR_NAMES):
            raise InputError(f"detectors must be some of {', '.join(DETECTOR_NAMES)}, not {sorted(chosen)}")
        plan = make_plan(step, Options(budget=alarm_budget, detectors=chosen))
        self._tables = tables_of_one_group(links, plan, routing)
        self._runner = Runner(links)
        self._open: dict[tuple[int, bool], Episode] = {}  # by link; a drift goes on beside its other episodes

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
        episodes: dict[tuple[int, float, bool], Episode] = {}
        for run in self._run(intervals, when):
            scored[milliseconds.searchsorted(run.scored["time"]), run.scored["series"]] = run.scored
            for episode in map(self._follow, run.transitions):
                episodes[episode.link, episode.start, episode.kind == "drift"] = episode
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
        key = link, bool(transition["kind"] == EpisodeKind.DRIFT)
        start = self._open.pop(key).start if key in self._open else time
        ended = transition["development"] == Development.ENDED
        kind, critical = EpisodeKind(transition["kind"]).name.lower(), bool(transition["critical"])
        episode = Episode(link, start, time if ended else None, kind, critical, float(transition["score"]))
        if not ended:
            self._open[key] = episode
        return episode
