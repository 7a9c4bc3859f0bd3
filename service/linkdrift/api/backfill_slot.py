"""The one backfill that a service can have under way."""

import asyncio
from dataclasses import dataclass, field

from fastapi import HTTPException

from linkdrift.ingest.mapper import Mapper

_UNKNOWN = (
    "this backfill is over, as another began or the service restarted: run it again "
    "(in a cluster, with one node's own address)"
)


@dataclass
class BackfillRun:
    id: str
    mapper: Mapper  # its own, as an ifIndex may have had another name in the past
    labels: dict[str, str]
    series: set[tuple[str, str]] = field(default_factory=set)
    is_finished: bool = False


class BackfillSlot:
    """Hold `lock` from `find` to the end of the command that follows, or another backfill could begin between them."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.run: BackfillRun | None = None

    def find(self, id: str, may_be_finished: bool = False) -> BackfillRun:
        if self.run is None or self.run.id != id or (self.run.is_finished and not may_be_finished):
            raise HTTPException(409, _UNKNOWN)
        return self.run
