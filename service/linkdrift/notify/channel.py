"""One receiver's delivery: read the feed, send, and only then move the durable cursor. So nothing is lost, and after
a crash the last message may be sent again."""

import asyncio
import logging
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar

import httpx
import msgspec

from linkdrift import __version__
from linkdrift.client.tls import client_context
from linkdrift.model.alarm import Alarm
from linkdrift.model.documents import LEVELS, fires, level_of
from linkdrift.model.errors import UnavailableError
from linkdrift.model.kinds import EndReason
from linkdrift.model.times import SECOND
from linkdrift.model.tools import Tools
from linkdrift.notify.identity import consumer_name, traits
from linkdrift.notify.receiver_clock import ReceiverClock
from linkdrift.runtime import Change, Service
from linkdrift.settings import Receiver
from linkdrift.store import clocks

log = logging.getLogger(__name__)

STANDBY_SECONDS = 0.5  # how soon a node of a cluster notices that its turn has come
SEND_TIMEOUT_SECONDS = 10
FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 15  # how late an alarm can be once its receiver is back
CHANGES_PER_READ = 1000
IDLE_WAIT = 5 * SECOND
# These statuses reject the message itself, so a retry would only hold up those behind it.
PERMANENT_FAILURES = (400, 413, 422)


def steps(change: Change) -> list[tuple[Alarm | None, Alarm]]:
    """A change as pairs of before and after. One that both raises an alarm and ends it is two steps."""
    before, alarm = change.before, change.alarm
    is_raised = before is None or (before.end is None and level_of(before) != level_of(alarm))
    # What has become part of another alarm is told by that one.
    if is_raised and alarm.end is not None and alarm.end_reason != EndReason.MERGED:
        raised = msgspec.structs.replace(alarm, end=None, end_reason=None)
        return [(before, raised), (raised, alarm)]
    return [(before, alarm)]


class Channel(ABC):
    kind: ClassVar[str]

    def __init__(
        self, receiver: Receiver, number: int, runtime: Service, page: str, count: Callable[[str, str], None]
    ) -> None:
        self.receiver, self.runtime, self.page = receiver, runtime, page
        # The address may hold a secret, so it is neither logged nor stored.
        self.name = f"{self.kind}-{number}"
        self.consumer, self.traits = consumer_name(self.kind, receiver), traits(self.kind, receiver, number)
        self.failing_since: int | None = None  # on the monotonic clock
        self.tools: Tools = ()
        self.clock = ReceiverClock()
        self._count = count
        self._term = 1
        self._verify = client_context(receiver.ca_file)

    @abstractmethod
    async def deliver(self, changes: list[Change]) -> int:
        """Send what the first of the changes call for, and say how many that covered. There may be none."""

    def forget(self) -> None:  # noqa: B027
        """Drop what is remembered of earlier messages: another node has sent some since."""

    def wants(self, alarm: Alarm | None) -> bool:
        wanted = LEVELS[LEVELS.index(self.receiver.min_severity) :]
        return alarm is not None and fires(alarm) and level_of(alarm) in wanted

    async def post(
        self, url: str, document: Any, headers: dict[str, str] | None = None, can_shrink: Collection[int] = ()
    ) -> bool:
        """False if the answer's status is among `can_shrink`, for the caller to send something smaller."""
        if await self.runtime.notifying_term() != self._term:
            raise UnavailableError("this node is no longer the one that notifies")
        request = self._client.stream("POST", url, content=msgspec.json.encode(document), headers=headers)
        try:
            async with asyncio.timeout(SEND_TIMEOUT_SECONDS), request as answer:
                status = answer.status_code  # the body is left unread: it could be of any size
        except (httpx.HTTPError, TimeoutError) as error:
            raise UnavailableError(f"{type(error).__name__} {error}".strip()) from None
        self.clock.observe(answer.headers.get("date", ""))
        if status in can_shrink:
            return False
        if status in PERMANENT_FAILURES:
            log.error("A notification was refused and is dropped", extra={"receiver": self.name, "status": status})
        elif not answer.is_success:
            raise UnavailableError(f"it answered {status}")
        self._count(self.name, "sent" if answer.is_success else "dropped")
        return True

    async def run(self, cursor: str) -> None:
        headers = {"Content-Type": "application/json", "User-Agent": f"linkdrift/{__version__}"}
        if self.receiver.token:
            headers["Authorization"] = f"Bearer {self.receiver.token.get_secret_value()}"
        pause, wait, changes = FIRST_RETRY_SECONDS, 0, list[Change]()
        async with httpx.AsyncClient(headers=headers, verify=self._verify, timeout=None) as self._client:
            while True:
                try:
                    if (term := await self.runtime.notifying_term()) != self._term:
                        self.failing_since = None
                        if not term:
                            await asyncio.sleep(STANDBY_SECONDS)
                            continue
                        cursor, self._term, changes = await self.runtime.cursor(self.consumer), term, []
                        self.forget()
                    changes = changes or await self.runtime.changes(cursor, CHANGES_PER_READ, wait)
                    if done := await self.deliver(changes):
                        cursor, changes = changes[done - 1].cursor, changes[done:]
                        await self.runtime.advance(self.consumer, cursor)
                except Exception as error:
                    self._note_failure(error)
                    await asyncio.sleep(pause * random.uniform(0.5, 1))
                    pause, wait, changes = min(2 * pause, LAST_RETRY_SECONDS), 0, []
                else:
                    if self.failing_since is not None:
                        log.info("Notifications flow again", extra={"receiver": self.name})
                    pause, wait, self.failing_since = FIRST_RETRY_SECONDS, IDLE_WAIT, None

    def _note_failure(self, error: Exception) -> None:
        self._count(self.name, "failed")
        if self.failing_since is None:
            self.failing_since = clocks.monotonic()
            log.warning(
                "A notification failed and will be retried",
                extra={"receiver": self.name, "cause": str(error)},
                exc_info=not isinstance(error, UnavailableError),
            )
