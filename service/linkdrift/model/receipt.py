"""The answer to a batch, and how the answers to its parts add up."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from linkdrift_core.arrays import Ints


class Rejection(NamedTuple):
    """The points that were rejected for one reason."""

    reason: str
    points: int
    first: int  # the index of the first


class PastAlarm(NamedTuple):
    """An alarm that a backfill found, as it ended."""

    id: str
    start: int
    level: str  # its severity, or "minor"
    reason: str  # its cause, or else its kind


class Receipt(msgspec.Struct):
    """What became of a batch's points. `rejected` pairs an index into them with the reason."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0
    rejected: list[tuple[int, str]] = []
    past_alarms: list[PastAlarm] = []  # only from a backfill

    @classmethod
    def merge(cls, parts: Iterable[tuple[Ints, "Receipt"]], rejected: Iterable[tuple[int, str]] = ()) -> "Receipt":
        """The receipt for a whole, from those of its parts.

        Each part comes with its points' indices in the whole. `rejected` are the points that were in no part.
        """
        whole = cls(rejected=list(rejected))
        for indices, part in parts:
            whole.accepted += part.accepted
            whole.duplicate += part.duplicate
            whole.late += part.late
            whole.past_alarms += part.past_alarms
            whole.rejected += [(int(indices[index]), reason) for index, reason in part.rejected]
        # Several points can share an index, as those of one Influx line do, and fail alike.
        whole.rejected = sorted(dict.fromkeys(whole.rejected))
        return whole

    def reasons(self) -> Counter[str]:
        """How many points were rejected for each reason."""
        return Counter(reason for _, reason in self.rejected)

    def commonest_rejections(self, most: int) -> list[Rejection]:
        first = {reason: index for index, reason in reversed(self.rejected)}
        return [Rejection(reason, count, first[reason]) for reason, count in self.reasons().most_common(most)]
