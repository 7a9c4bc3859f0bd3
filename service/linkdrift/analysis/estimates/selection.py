"""Choosing the links whose measurement says most about the others."""

from typing import NamedTuple

import numpy as np

from linkdrift.analysis.estimates.estimator import Estimator
from linkdrift.analysis.estimates.offline import rates_of
from linkdrift.ingest.files import Series
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Bools, Floats
from linkdrift_core.network import Simple, select
from linkdrift_core.network.prediction import LEAST_POINTS

_USUAL_COUNT = 10
_RANDOM_DRAWS = 30


class LinkCovariance(NamedTuple):
    links: tuple[str, ...]
    matrix: Floats
    model: str


class Selection(NamedTuple):
    """The links to watch, best first, and the share of the variance that is left after each."""

    links: list[str]
    watched: Bools  # already; these come first
    remaining: Floats
    remaining_at_random: Floats  # the mean over random choices of as many links


def covariance_of(estimator: Estimator, series: list[Series], metric: str) -> LinkCovariance:
    """From a model file; else from the loads, if they cover every link; else from the routing alone."""
    if series and not estimator.learned:
        rates = rates_of(series, estimator.links, metric)
        if np.isfinite(rates).sum(axis=0).max() < LEAST_POINTS:
            raise InputError(f"a choice from link loads needs at least {LEAST_POINTS} points in time")
        moments = Simple().moments(rates / (np.nanmax(np.abs(rates)) or 1))
        known = np.flatnonzero(np.isfinite(moments.mean))
        if len(known) == len(estimator.links) or not estimator.topology:
            links = tuple(estimator.links[link] for link in known)
            return LinkCovariance(links, moments.covariance[np.ix_(known, known)], "simple")
    assert estimator.topology is not None
    links, model = estimator.topology.link_names, estimator.learned.model if estimator.learned else "ordinary"
    matrix = estimator.routed_model(model).typical_covariance()
    return LinkCovariance(links, matrix[: len(links), : len(links)], model)


def select_links(covariance: LinkCovariance, is_watched: Bools, count: int | None) -> Selection:
    """Add `count` links to those that are watched already."""
    watched, others = np.flatnonzero(is_watched).tolist(), np.flatnonzero(~is_watched)
    count = count or min(_USUAL_COUNT, len(others))
    best = select(covariance.matrix, count, watched)
    draws = [np.random.default_rng(seed).choice(others, count, replace=False) for seed in range(_RANDOM_DRAWS)]
    at_random = np.mean([select(covariance.matrix, 0, [*watched, *draw]).remaining for draw in draws], axis=0)
    return Selection([covariance.links[link] for link in best.links], is_watched[best.links], best.remaining, at_random)
