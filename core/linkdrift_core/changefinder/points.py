"""Change points of a whole series: the change score proposes them, and an information criterion confirms them."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.changefinder.bank import change_scores
from linkdrift_core.changefinder.loss import LARGEST_VALUE
from linkdrift_core.errors import InputError

THRESHOLD = 3.0  # the paper's, for its discount of 0.02 and this window
WINDOW = 5
SHORTEST = 5  # points in a stretch: one more than its model has parameters
_PARAMETERS = 4  # of a stretch, per metric: level, slope, AR coefficient and variance

Cost: TypeAlias = Callable[[int, int], float]


def peaks(points: Floats, threshold: float = THRESHOLD) -> Ints:
    """Where the score's peaks above a threshold began: a peak comes when the window has filled with the change."""
    score = change_scores(points, window=WINDOW).change
    reach = 2 * WINDOW - 1  # of one change, through both stages' windows
    around = sliding_window_view(np.pad(score, reach, constant_values=-np.inf), 2 * reach + 1)
    return np.flatnonzero((score >= threshold) & (around.argmax(axis=1) == reach)) - (WINDOW - 1)


def _stretch_cost(points: Floats) -> Cost:
    """−2 log likelihood of a stretch as a line plus AR(1) noise, but for a constant."""
    # Each variance starts from one typical step of the whole series, so that no short stretch fits perfectly.
    priors = np.mean(np.diff(points, axis=0) ** 2, axis=0)

    @functools.cache
    def cost(start: int, end: int) -> float:
        total, count = 0.0, end - start
        for values, prior in zip(points[start:end].T, priors, strict=True):
            design = np.column_stack([np.ones(count - 1), np.arange(count - 1), values[:-1]])
            errors = values[1:] - design @ np.linalg.lstsq(design, values[1:])[0]
            total += count * np.log((errors @ errors + prior) / (count - design.shape[1]))
        return total

    return cost


def _settle(edges: list[int], cost: Cost) -> None:
    """Move each inner edge to the likeliest place within a window of where it is."""
    for i in range(1, len(edges) - 1):
        start, end = edges[i - 1], edges[i + 1]
        places = range(max(edges[i] - WINDOW, start + SHORTEST), min(edges[i] + WINDOW, end - SHORTEST) + 1)
        edges[i] = min((cost(start, place) + cost(place, end), place) for place in places)[1]


def confirmed(points: Floats, candidates: Iterable[int]) -> list[int]:
    """Drop the weakest candidate until each that is left pays for its parameters by Schwarz's criterion."""
    count, metrics = points.shape
    cost = _stretch_cost((points - points.mean(axis=0)) / points.std(axis=0))
    edges = [0]
    for candidate in sorted(candidates):
        if edges[-1] + SHORTEST <= candidate <= count - SHORTEST:
            edges.append(int(candidate))
    edges.append(count)
    _settle(edges, cost)
    price = (_PARAMETERS * metrics + 1) * np.log(count)  # the place of the change is a parameter too
    while len(edges) > 2:
        gains = [cost(a, c) - cost(a, b) - cost(b, c) for a, b, c in zip(edges, edges[1:], edges[2:], strict=False)]
        if min(gains) > price:
            break
        del edges[1 + int(np.argmin(gains))]
    _settle(edges, cost)
    return edges[1:-1]


def change_points(values: ArrayLike, threshold: float = THRESHOLD) -> Ints:
    """The first position of each new regime, for shape (points,) or (points, metrics). NaN is a gap.

    The score is read forwards and backwards, because it is blind while it warms up and it sees noise rise far better
    than fall. So this looks at later points, and is not for live use.

    >>> noise = np.random.default_rng(0).normal(size=600)
    >>> change_points(noise + 8 * (np.arange(600) >= 400)).tolist()
    [400]
    """
    table = np.asarray(values, dtype=float)
    if table.ndim not in (1, 2):
        raise InputError(f"values must have shape (points,) or (points, metrics), not {table.shape}")
    table = table[:, None] if table.ndim == 1 else table
    known = np.flatnonzero(np.isfinite(table).all(axis=1))
    points = table[known].clip(-LARGEST_VALUE, LARGEST_VALUE)
    if len(known) < 2 * SHORTEST or not (varies := points.std(axis=0) > 0).any():
        return known[:0]
    points = points[:, varies]
    forward, backward = peaks(points, threshold), len(points) - peaks(points[::-1], threshold)
    return known[confirmed(points, [*forward, *(place for place in backward if np.all(abs(forward - place) > WINDOW))])]
