"""Read-only answers about an engine's series."""

from typing import NamedTuple

import msgspec
import numpy as np

from linkdrift.engine.results import SeriesView
from linkdrift.engine.series.registry import Registry
from linkdrift.engine.series.scoring import Scoring
from linkdrift.model.names import Labels
from linkdrift.model.patterns import PatternIndex
from linkdrift.model.search import words_of
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.model import warm_up_share
from linkdrift_core.detection.tables import NONE
from linkdrift_core.detection.weighing import FIRST_SCORE


class SeriesFilter(msgspec.Struct, frozen=True, kw_only=True):
    link: str | None = None
    metric: str | None = None
    search: str | None = None  # words, each of which is in the name or the alias, in any case
    labels: Labels | None = None
    patterns: tuple[str, ...] = ()  # as a silence has them; the link fits one


EVERY_SERIES = SeriesFilter()


class Columns(NamedTuple):
    """Every series by row, with None for the names of a free one. Valid until the next command."""

    links: list[str | None]
    metrics: list[str | None]
    latest: Structs
    names_version: int


def columns_of(registry: Registry) -> Columns:
    """An ignored series is given as a free row."""
    links, metrics = registry.names.links, registry.names.metrics
    if ignored := np.flatnonzero(registry.info["ignored"][: registry.extent]).tolist():
        links, metrics = list(links), list(metrics)
        for row in ignored:
            links[row] = metrics[row] = None
    return Columns(links, metrics, registry.latest[: registry.extent], registry.version)


def members_of(scoring: Scoring, network: str, metric: str) -> list[str]:
    registry, rows = scoring.registry, scoring.registry.rows_of_metric(metric)
    links = map(registry.link, rows[~registry.info["ignored"][rows]].tolist())
    return [link for link in links if scoring.groups.network_of(link)[0] == network]


def find_view(scoring: Scoring, link: str, metric: str) -> SeriesView | None:
    row, info = scoring.registry.find(link, metric), scoring.registry.info
    return view_of(scoring, row) if row != NONE and info["readings"][row] and not info["ignored"][row] else None


def view_of(scoring: Scoring, row: int) -> SeriesView:
    registry = scoring.registry
    setup, grid, link = registry.setups[row], registry.grid[row], registry.link(row)
    latest = registry.latest[row : row + 1].copy()[0]
    points, step = int(setup["points"]), int(grid["step"])
    if not points:
        latest["time"], latest["rate"] = grid["last_time"], grid["first_rate"]
    refuted = grid["speed"]["wrong"] and not grid["speed"]["configured"]
    return SeriesView(
        link=link,
        metric=registry.metric(row),
        source=registry.source(row),
        alias=registry.alias(row),
        network=scoring.groups.network_of(link)[0],
        step=step or None,
        capacity_bps=None if refuted else float(f"{float(setup['capacity']) * 8:.6g}") or None,
        points=points,
        warm_up=warm_up_share(registry.model(row), step / 1000, bool(grid["sparse"])) if points else 0.0,
        warming=bool(np.isnan(latest["score"])) and points <= FIRST_SCORE,
        final=bool(setup["final"]),
        latest=latest,
    )


def rank(scoring: Scoring, wanted: SeriesFilter, count: int) -> Ints:
    """The rows of the `count` highest scores, with the series that have none last."""
    registry, link, metric = scoring.registry, wanted.link, wanted.metric
    links, aliases = registry.names.links, registry.names.aliases
    if link is not None:
        rows = np.array([row for row in registry.rows_of_link(link) if metric in (None, registry.metric(row))], int)
    else:
        rows = registry.used_rows() if metric is None else registry.rows_of_metric(metric)
    if wanted.labels:
        rows = rows[[wanted.labels.fit(links[row] or "") for row in rows.tolist()]]
    if wanted.patterns:
        rows = rows[np.isin(rows, PatternIndex((pattern, "") for pattern in wanted.patterns).fitting(links))]
    for word in words_of(wanted.search):
        described = {name for name, alias in aliases.items() if word in alias.casefold()}
        rows = rows[[word in (links[row] or "").casefold() or links[row] in described for row in rows.tolist()]]
    rows = rows[(registry.info["readings"][rows] > 0) & ~registry.info["ignored"][rows]]
    order = -np.nan_to_num(registry.latest["score"][rows], nan=-np.inf)
    if count < len(rows):
        near = order <= np.partition(order, count)[count]
        rows, order = rows[near], order[near]
    return rows[np.lexsort((rows, order))][:count]
