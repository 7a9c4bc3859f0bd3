"""Has the feed triage what a write brought about, before the write is answered.

That is only an attempt. The feed takes the symptoms a moment later by itself, so its absence fails no write.
"""

import asyncio

from linkdrift.cluster.feed import Feed
from linkdrift.cluster.feed_state import Progress
from linkdrift.cluster.membership import FEED
from linkdrift.cluster.node import Node
from linkdrift.model.errors import UnavailableError

_WAIT_SECONDS = 2.0


class Handover:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._taken: dict[int, Progress] = {}  # by partition, what the feed is known to have
        self._absent_term: int | None = None  # in which the feed last failed to answer in time
        self._calls: set[asyncio.Task[None]] = set()

    async def hand_over(self, written: dict[int, Progress]) -> None:
        """Most writes bring neither a symptom nor a later time, and cost nothing here."""
        new = {partition: each for partition, each in written.items() if each != self._taken.get(partition)}
        owner = self._node.membership.table.owners.get(FEED)
        if not new or owner is None:
            return
        is_absent = owner.term == self._absent_term
        if is_absent and self._calls:
            return
        call = asyncio.create_task(self._call(new, owner.term))
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)
        # One write waits for a feed that is away. The next do not, until it has answered or moved.
        if not is_absent and not (await asyncio.wait([call], timeout=_WAIT_SECONDS))[0]:
            self._absent_term = owner.term

    async def _call(self, written: dict[int, Progress], term: int) -> None:
        try:
            await self._node.call(FEED, Feed.take, written)
        except UnavailableError:
            self._absent_term = term
        else:
            self._taken |= written
            self._absent_term = None
