"""What `detect`, `push` and `backfill` share: cutting a batch up, and accounting for its points."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from linkdrift.cli.output import counted, note
from linkdrift.model.batch import Batch
from linkdrift.model.errors import InputError
from linkdrift.model.receipt import Receipt
from linkdrift.model.times import format_time

_MAX_CAUSES = 10


def part(batch: Batch, start: int, end: int) -> Batch:
    """Some of a batch's points, with only their own series, in the order in which they first appear."""
    points = batch.points[start:end].copy()
    present, first, positions = np.unique(points["series"], return_index=True, return_inverse=True)
    order = np.argsort(first)
    points["series"] = np.argsort(order)[positions]
    links, metrics, sources = (
        [names[series] for series in present[order].tolist()] for names in (batch.links, batch.metrics, batch.sources)
    )
    return Batch(
        links, metrics, sources, points, {link: batch.aliases[link] for link in links if link in batch.aliases}
    )


def parts(batch: Batch, size: int) -> Iterator[Batch]:
    return (part(batch, start, start + size) for start in range(0, len(batch), size))


@dataclass
class Tally:
    """The sum of many receipts."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # the first point rejected for each cause

    def add(self, batch: Batch, receipt: Receipt) -> None:
        self.accepted += receipt.accepted
        self.duplicate += receipt.duplicate
        self.late += receipt.late
        for index, reason in receipt.rejected:
            self.rejected[reason] += 1
            if reason not in self.examples:
                point = batch.points[index]
                self.examples[reason] = f"{batch.links[point['series']]} at {format_time(point['time'])}"

    def causes(self) -> list[str]:
        return [
            f"{counted(count, 'point')} rejected, first {self.examples[reason]}: {reason}"
            for reason, count in self.rejected.most_common(_MAX_CAUSES)
        ]

    def report(self, notes: list[str]) -> None:
        """Say what was assumed and what was rejected. If that was everything, it is an error."""
        if self.rejected and not (self.accepted or self.duplicate or self.late):
            raise InputError(f"no point could be used: {self.causes()[0]}")
        for line in notes + self.causes():
            note(line)

    def __str__(self) -> str:
        return (
            f"{self.accepted:,} accepted, {self.duplicate:,} duplicate, {self.late:,} late, "
            f"{self.rejected.total():,} rejected"
        )
