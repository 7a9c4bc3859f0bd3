"""Cutting batches up."""

from collections.abc import Collection, Iterator

import numpy as np

from linkdrift.model.batch import Batch
from linkdrift_core.arrays import Bools, Ints


def select(batch: Batch, indices: Ints) -> Batch:
    """Some of a batch's points, with only the names and aliases that they use."""
    points = batch.points.take(indices)
    series = points["series"]
    names = (batch.links, batch.metrics, batch.sources)
    if len(series) and (np.diff(series) == 1).all():
        first = int(series[0])
        links, metrics, sources = (column[first : first + len(series)] for column in names)
        points["series"] -= first
    else:
        used, points["series"] = np.unique(series, return_inverse=True)
        rows = used.tolist()
        links, metrics, sources = (list(map(column.__getitem__, rows)) for column in names)
    aliases = {link: batch.aliases[link] for link in links if link in batch.aliases} if batch.aliases else {}
    return Batch(links, metrics, sources, points, aliases)


def slices(batch: Batch, size: int) -> Iterator[tuple[Ints, Batch]]:
    """The batch in time order, in parts of at most `size` points, each with its indices in the whole."""
    order = np.argsort(batch.points["time"], kind="stable")
    unsent = dict(batch.aliases)
    parts = np.array_split(order, -(-len(order) // size))
    for indices in parts:
        part = select(batch, indices)
        for link in part.aliases:
            unsent.pop(link, None)
        if indices is parts[-1]:
            part.aliases.update(unsent)
        yield indices, part


def of_links(batch: Batch, links: Collection[str]) -> Bools:
    """Which points belong to some links."""
    return np.fromiter((link in links for link in batch.links), bool, len(batch.links))[batch.points["series"]]
