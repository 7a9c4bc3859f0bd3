"""The sizes of a run, its clocks, and the form of its results."""

import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Size:
    series: int
    most_series: int
    warm_days: float
    rounds: int  # linkdrift and its peer take turns, so that a drift in the machine's speed meets both
    steps: int  # in a round
    seconds: float  # for which a latency is sampled
    topology_links: int
    history_shapes: tuple[tuple[int, int], ...]  # series and steps
    cold_start: bool = True
    shared: Path = Path()
    release: Path | None = None  # the source of an earlier release, to compare with

    @property
    def release_environment(self) -> dict[str, str]:
        """What makes `python -m linkdrift` run that release."""
        return {"PYTHONPATH": f"{self.release}/core:{self.release}/service"}


SIZES = {
    "full": Size(100_000, 1_000_000, 8, 3, 10, 6, 1000, ((1000, 4032), (100_000, 288))),
    "quick": Size(20_000, 100_000, 8, 3, 6, 2, 1000, ((1000, 2016),), cold_start=False),
    "tiny": Size(256, 512, 0.2, 1, 2, 0.1, 40, ((32, 40),), cold_start=False),
}


class Row(NamedTuple):
    work: str
    linkdrift: str
    against: str = ""
    ratio: str = ""
    goal: str = ""


class MissingPeerError(Exception):
    pass


def program(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise MissingPeerError(f"{name} is not installed")


def cpu_seconds(function: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def per_second(rate: float) -> str:
    return f"{rate / 1e6:.2f} M/s" if rate >= 1e5 else f"{float(f'{rate:.3g}'):,.0f}/s"


def milliseconds(seconds: float) -> str:
    return f"{float(f'{seconds * 1e3:.3g}'):,g} ms"


def percentiles(seconds: Sequence[float]) -> str:
    return "p50 {}, p99 {}".format(*map(milliseconds, np.percentile(seconds, (50, 99))))


def multiple(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"


def race(work: str, ours: Sequence[float], peer: str, theirs: Sequence[float], goal: str = "") -> Row:
    """Each side's median rate, and the median of the rounds' ratios."""
    ratio = multiple(float(np.median(np.divide(ours, theirs))))
    return Row(work, per_second(float(np.median(ours))), f"{peer}: {per_second(float(np.median(theirs)))}", ratio, goal)
