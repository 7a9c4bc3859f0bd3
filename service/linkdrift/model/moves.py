"""What moved in a window of time: the question, and each port's answer."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Literal

import msgspec
from pydantic import Field

from linkdrift.model.batch import BYTES
from linkdrift.model.documents import TimeText
from linkdrift.model.names import Labels, port_of

Order = Literal["strength", "change"]


class Window(msgspec.Struct, frozen=True, kw_only=True):
    """It holds the points after `start`, up to `end`."""

    start: int
    end: int
    metric: str = BYTES
    labels: Labels | None = None
    order: Order = "strength"


class Move(msgspec.Struct, frozen=True):
    """One series' figures over a window."""

    link: str
    rank: float  # the figure that the window's order goes by
    rate: float
    expected: float
    strength: float
    score: float
    points: int


def highest_by_port(parts: Iterable[Iterable[Move]], limit: int) -> list[Move]:
    """Each port's direction that moved most, the highest first."""
    by_port: dict[str, Move] = {}
    for move in sorted(chain(*parts), key=lambda move: (-move.rank, move.link)):
        by_port.setdefault(port_of(move.link), move)
    return list(by_port.values())[:limit]


@dataclass(frozen=True, slots=True, kw_only=True)
class Mover:
    port: str
    link: Annotated[str, Field(description="The direction that moved most.")]
    metric: str
    alias: str
    rate: Annotated[float | None, Field(description="The mean over the window, per second.")]
    expected: Annotated[float | None, Field(description="That of its baseline.")]
    change: float | None
    ratio: Annotated[float | None, Field(description="Null where nothing was expected.")]
    strength: Annotated[
        float | None, Field(description="From its scores and the size of its change; under 1.5 is ordinary.")
    ]
    score: Annotated[float | None, Field(description="Its highest.")]
    points: int
    in_alarm: Annotated[bool, Field(description="The port is among the links of the `alarm` that was given.")]


@dataclass(frozen=True, slots=True)
class Movers:
    start: TimeText
    end: TimeText
    movers: list[Mover]
    next_cursor: str | None
    unreachable: Annotated[list[str], Field(description="In a cluster, the parts that this answer lacks.")]
