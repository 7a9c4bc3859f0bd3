"""The one shape in which measurements reach the engine."""

from enum import IntEnum

import msgspec
import numpy as np

from linkdrift_core.arrays import Structs

BYTES = "bytes"


class Kind(IntEnum):
    DELTA = 0
    COUNTER = 1
    RATE = 2
    # Facts about an interface, addressed to its link's `bytes` series. They are no measurements and get no score.
    CAPACITY = 3  # bits per second
    ADMIN_UP = 4  # 1 or 0
    OPER_UP = 5  # 1 or 0
    STALE = 6  # the sender says that the series has ended


POINT = np.dtype(
    [
        ("time", "<i8"),  # the end of the interval, or the instant of the poll
        ("value", "<f8"),  # of every kind but a counter
        ("count", "<u8"),  # a counter's exact reading
        ("series", "<i4"),  # index into the batch's links, metrics and sources
        ("replica", "<u2"),  # tells the senders of an HA pair apart; 0 for a lone sender
        ("kind", "u1"),
        ("bits", "u1"),  # 1 where the metric `bytes` came in bits
    ]
)


class Batch(msgspec.Struct, frozen=True, eq=False):
    """Points, and the series that they belong to.

    `links`, `metrics` and `sources` are parallel, with one entry per series; an entry may repeat. A source is empty
    where the sender named none. `aliases` maps links to their interfaces' descriptions.
    """

    links: list[str]
    metrics: list[str]
    sources: list[str]
    points: Structs
    aliases: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self.points)
