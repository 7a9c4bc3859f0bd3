"""A plain webhook: one POST each time an alarm starts firing, rises in severity or stops."""

import hashlib

from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.documents import AlarmDocument, alarm_url, level_of
from linkdrift.model.kinds import EndReason
from linkdrift.model.times import format_time
from linkdrift.notify.channel import PERMANENT_FAILURES, Channel, steps
from linkdrift.runtime import Change

_OPENINGS = ("opened", "escalated")
_FEW_LINKS = 20  # of an alarm that was refused with all of them


class Webhook(Channel):
    kind = "webhook"

    async def deliver(self, changes: list[Change]) -> int:
        for done, change in enumerate(changes, 1):
            events = [(event, alarm) for before, alarm in steps(change) if (event := self._event(before, alarm))]
            for event, alarm in events:
                await self._send(event, alarm, change)
            if events:
                return done
        return len(changes)

    def _event(self, before: Alarm | None, alarm: Alarm) -> str | None:
        if before is None or not self.wants(before):
            return "opened" if self.wants(alarm) else None
        if not self.wants(alarm):
            return "silenced" if alarm.end is None else "merged" if alarm.end_reason == EndReason.MERGED else "resolved"
        return "escalated" if level_of(alarm) != level_of(before) else None

    async def _send(self, event: str, alarm: Alarm, change: Change) -> None:
        key = hashlib.sha256(f"{alarm.id} {event} {change.cursor}".encode()).hexdigest()[:32]
        heading = level_of(alarm) if event in _OPENINGS else event
        message = {
            "id": key,
            "event": event,
            "status": "firing" if event in _OPENINGS else "resolved",
            "time": format_time(change.time),
            "title": f"{heading.capitalize()}: {alarm.summary}",
            "url": alarm_url(self.page, alarm),
            "alarm": AlarmDocument.of(alarm, self.tools),
        }
        url, headers = str(self.receiver.url), {"Idempotency-Key": key}
        left_out = len(alarm.links) - _FEW_LINKS
        # Not every server says 413 of a body that is too large for it.
        if not await self.post(url, message, headers, PERMANENT_FAILURES if left_out > 0 else ()):
            short = AlarmDocument.of(replace(alarm, links=alarm.links[:_FEW_LINKS]), self.tools)
            await self.post(url, message | {"alarm": short, "links_left_out": left_out}, headers)
