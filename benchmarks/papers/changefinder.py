"""The ChangeFinder paper's simulations, and its comparison with Guralnik and Srivastava's method."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.markdown import table
from benchmarks.papers.guralnik import guralnik_srivastava
from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.changefinder import change_scores

POINTS, EVERY = 10_000, 1000
CHANGES = np.arange(EVERY, POINTS, EVERY)
SOON = 20  # points within which a peak counts as at its change
IN_TIME = 100  # points within which an alarm counts as a detection
RUNS = 10
THRESHOLDS = (2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)
SHARES = (0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
SHORTEST = 20  # a stretch of the baseline's; much shorter ones split on noise

_TIME = np.arange(POINTS)
_REGIME = _TIME // EVERY
# Each is the mean and the noise's standard deviation.
SCENARIOS: dict[str, tuple[Floats, Floats]] = {
    "jumps of 10, 9, … 2": (np.append(0.0, np.cumsum(np.arange(10, 1, -1)))[_REGIME], np.ones(POINTS)),
    "jumps of 1, noise rising from 0.1 to 10": (1.0 * _REGIME, 0.1 / (1.01 - _TIME / POINTS)),
    "the variance alone, between 1 and 9": (np.zeros(POINTS), 1 + 2.0 * (_REGIME % 2)),
}


def simulate(scenario: str, seed: int) -> Floats:
    mean, sd = SCENARIOS[scenario]
    return mean + lfilter([1], [1, -0.6, 0.5], sd * np.random.default_rng(seed).normal(size=POINTS))


def change_score(values: Floats) -> Floats:
    """With the paper's settings; zero while warming."""
    scores = change_scores(values, orders=(2, 2), discount=0.005, window=5)
    return np.where(scores.warming, 0, scores.change)


def peaks_at_changes(score: Floats) -> Floats:
    """For each change, whether the highest score of the 1,000 points around it comes just after it."""
    around = score[EVERY // 2 : -EVERY // 2].reshape(-1, EVERY)
    delay = around.argmax(axis=1) - EVERY // 2
    return 1.0 * ((delay >= 0) & (delay < SOON))


def _alarms(score: Floats, threshold: float) -> Ints:
    above = np.flatnonzero(score > threshold)
    return above[np.diff(above, prepend=-POINTS) > SOON]


def _operating_point(runs: list[Ints]) -> tuple[float, float, float]:
    """The share of changes detected, the false alarms per run, and the mean delay."""
    delays, false = [], 0
    for alarms in runs:
        since = alarms[:, None] - CHANGES
        hits = (since >= 0) & (since < IN_TIME)
        delays += [since[hit, change].min() for change, hit in enumerate(hits.T) if hit.any()]
        false += int(np.sum(~hits.any(axis=1)))
    return len(delays) / (len(runs) * len(CHANGES)), false / len(runs), float(np.mean(delays or [0]))


def _best_within(curve: list[tuple[float, float, float]], false_alarms: float) -> str:
    detected, _, delay = max((p for p in curve if p[1] <= false_alarms), key=lambda p: (p[0], -p[2]), default=(0, 0, 0))
    return f"{detected:.0%}, after {delay:.0f}" if detected else "0%"


def _milliseconds(method: Callable[[Floats], object], points: int) -> str:
    values = np.random.default_rng(0).normal(size=points)
    start = time.process_time()
    method(values)
    return f"{1000 * (time.process_time() - start):,.0f} ms"


def report(shared: Path | None) -> str:
    peak_rows, race_rows = [], []
    for scenario in SCENARIOS:
        runs = [simulate(scenario, seed) for seed in range(RUNS)]
        scores = [change_score(values) for values in runs]
        peak_rows.append([scenario, *np.sum([peaks_at_changes(score) for score in scores], axis=0, dtype=int)])
        curves = {
            "ChangeFinder": [_operating_point([_alarms(score, level) for score in scores]) for level in THRESHOLDS],
            "Guralnik-Srivastava": [
                _operating_point([guralnik_srivastava(values, share, SHORTEST)[:, 0] for values in runs])
                for share in SHARES
            ],
        }
        race_rows += [
            [scenario, name, _best_within(curve, 1), _best_within(curve, 10)] for name, curve in curves.items()
        ]
    sizes = (10_000, 20_000, 40_000)
    methods: dict[str, Callable[[Floats], object]] = {
        "ChangeFinder": change_score,
        "Guralnik-Srivastava": lambda values: guralnik_srivastava(values, 0.9, SHORTEST),
    }
    time_rows = [[name, *(_milliseconds(method, size) for size in sizes)] for name, method in methods.items()]
    return "\n\n".join(
        [
            "## ChangeFinder",
            f"Runs out of {RUNS} in which the score peaks within {SOON} points after each change:",
            table(["scenario", *map(str, range(1, len(CHANGES) + 1))], peak_rows),
            "Changes detected, and the mean delay in points:",
            table(["scenario", "method", "at 1 false alarm a run", "at 10"], race_rows),
            "Processor time on a series with no change:",
            table(["method", *(f"{size:,} points" for size in sizes)], time_rows) + "\n",
        ]
    )
