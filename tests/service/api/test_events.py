"""What event streams cost together."""

import asyncio
import json
from types import SimpleNamespace

from linkdrift.api import events
from linkdrift.api.event_pages import EventPages
from linkdrift.model.errors import UnavailableError
from linkdrift.runtime import Change
from linkdrift.settings import Settings
from tests.service.store.test_alarms import STORM, alarm


class Feed:
    """One change a page, and then the service stops."""

    def __init__(self, alarms):
        self.alarms, self.reads = alarms, []

    async def changes(self, after, wait):
        self.reads.append(after)
        await asyncio.sleep(0)
        if int(after) == len(self.alarms):
            raise UnavailableError("the service is stopping")
        return [Change(str(int(after) + 1), 0, self.alarms[int(after)], None)]


async def pieces(pages):
    return [piece async for piece in events._events(SimpleNamespace(settings=Settings(), ready=True), pages, "0")]


def test_streams_share_each_read_and_hold_little_of_a_storm(monkeypatch):
    monkeypatch.setattr(events, "STORM_PAUSE_SECONDS", 0)
    feed = Feed([alarm("storm", 1, links=STORM), alarm("small", 2)])

    async def listen():
        pages = EventPages(feed)
        return await asyncio.gather(*(pieces(pages) for _ in range(64)))

    first, *others = asyncio.run(listen())
    assert feed.reads == ["0", "1", "2"]
    assert others == [first] * 63
    assert max(map(len, first)) == events.PIECE_BYTES
    sent = [json.loads(line[5:]) for line in b"".join(first).splitlines() if line.startswith(b"data:")]
    assert [each["links"] for each in sent] == [list(STORM), ["a"]]


def test_a_stream_that_leaves_does_not_end_the_read_of_another():
    async def listen():
        pages = EventPages(Feed([alarm("1", 1)]))
        leaving, staying = (asyncio.create_task(pages.after("0")) for _ in range(2))
        await asyncio.sleep(0)
        leaving.cancel()
        return await staying

    assert asyncio.run(listen()).cursor == "1"
