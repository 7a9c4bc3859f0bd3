"""Estimates for the links of a file, and how near they come to what was measured."""

from dataclasses import dataclass, replace

import numpy as np

from linkdrift.analysis.estimates.estimator import Estimates, Estimator
from linkdrift.ingest.files import Series
from linkdrift.ingest.files.spellings import Speller
from linkdrift.model.config import matches
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Bools, Floats
from linkdrift_core.network import remse
from linkdrift_core.network.prediction import LEAST_POINTS

# Leaving each link out in turn costs a prediction for each, so it is done on the last points of small networks.
_LEAVE_OUT_POINTS, _LEAVE_OUT_LINKS, _LEAVE_OUT_FITS = 288, 100, 12


@dataclass(frozen=True)
class LinkResult:
    """In the file's unit. The arrays are parallel, and begin at the file's position `start`."""

    link: str
    state: str  # unmeasured, hidden, gaps or measured
    model: str | None  # of the last estimate
    start: int
    actual: Floats
    estimate: Floats
    lower: Floats
    upper: Floats

    @property
    def checked(self) -> Bools:
        """Where there is both a measurement and an estimate that did not know it."""
        return np.isfinite(self.actual + self.estimate) & (self.state != "gaps")

    @property
    def remse(self) -> float:
        return remse(self.estimate[self.checked], self.actual[self.checked])

    @property
    def coverage(self) -> float:
        slack = 1e-6 * np.abs(self.actual)
        inside = (self.lower - slack <= self.actual) & (self.actual <= self.upper + slack)
        return float(inside[self.checked].mean()) if self.checked.any() else float("nan")


def match_links(links: tuple[str, ...], patterns: list[str], option: str) -> Bools:
    """The links that fit an option's names or patterns. Each may also be a list with commas."""
    mask = np.zeros(len(links), bool)
    for given in map(Speller(links), patterns):
        for pattern in [given] if given in links else given.split(","):
            fits = np.array([matches(link, (pattern.strip(),)) for link in links])
            if not fits.any():
                raise InputError(f"{option} {pattern!r} fits no link; they have names such as {links[0]!r}")
            mask |= fits
    return mask


def rates_of(series: list[Series], links: tuple[str, ...], metric: str) -> Floats:
    """By time and link, per second."""
    number = {link: index for index, link in enumerate(links)}
    rates = np.full((len(series[0].values), len(links)), np.nan)
    for each in series:
        if each.metric == metric and each.link in number:
            rates[:, number[each.link]] = each.values * each.to_rate
    return rates


def estimate_file(
    series: list[Series], estimator: Estimator, metric: str, hidden: Bools, ahead: int, hurst: float, window: int | None
) -> tuple[list[LinkResult], list[str]]:
    """The links that are unmeasured, hidden or have gaps; all of them for steps ahead. Also notes for the user."""
    rates = {each: rates_of(series, estimator.links, each) for each in estimator.metrics(metric)}
    present = np.isfinite(rates[metric])
    if len(present) <= LEAST_POINTS:
        raise InputError(f"an estimate needs more than {LEAST_POINTS} points in time, and the file has {len(present)}")
    if not present[:, ~hidden].any():
        raise InputError("no measured link is left to estimate from")
    states = np.select([~present.any(axis=0), hidden], ["unmeasured", "hidden"], "measured").astype(object)
    if not ahead:
        # A time at which nothing at all was measured is no link's gap.
        states[(states == "measured") & ~present[present.any(axis=1)].all(axis=0)] = "gaps"
    wanted = (states != "measured") | bool(ahead)
    to_rate = next(each.to_rate for each in series if each.metric == metric)

    def result(link: int, state: str, found: Estimates, start: int) -> LinkResult:
        actual = np.append(rates[metric][:, link], np.full(ahead, np.nan))[start:]
        model = next(filter(None, found.models[::-1, link]), None)
        numbers = (actual, found.mean[:, link], found.lower[:, link], found.upper[:, link])
        return LinkResult(estimator.links[link], state, model, start, *(part / to_rate for part in numbers))

    notes = []
    if wanted.any():
        needed = ~present | hidden | bool(ahead)
        needed = (needed & present.any(axis=1, keepdims=True))[LEAST_POINTS:]
        found = estimator.estimate(rates, metric, needed, hidden, LEAST_POINTS, ahead, hurst, window)
        results = [result(link, states[link], found, LEAST_POINTS + ahead) for link in np.flatnonzero(wanted).tolist()]
    elif not 2 <= len(wanted) <= _LEAVE_OUT_LINKS:
        raise InputError("every link is measured, so there is nothing to estimate: give --hide, --observe or --ahead")
    else:
        first = max(len(present) - _LEAVE_OUT_POINTS, LEAST_POINTS)
        notes.append(f"every link is measured, so each is hidden in turn for the last {len(present) - first} points")
        quick, results = replace(estimator, most_fits=_LEAVE_OUT_FITS), []
        for link, alone in enumerate(np.eye(len(wanted), dtype=bool)):
            found = quick.estimate(rates, metric, present[first:] & alone, alone, first, ahead, hurst, window)
            results.append(result(link, "hidden", found, first))
    if not any(each.model for each in results):
        raise InputError(
            "no link can be estimated: none was measured for long enough, or shares a flow with one that was"
        )
    if any(each.model == "simple" and each.state == "hidden" for each in results):
        notes.append("the simple model learns from a hidden link's own past, which a link that nobody measures lacks")
    return results, notes
