"""A plain webhook: one POST each time an alarm starts firing, rises to critical or stops."""

import hashlib

from linkdrift.model.alarm import Alarm
from linkdrift.model.documents import AlarmDocument, alarm_url
from linkdrift.model.times import format_time
from linkdrift.notify.channel import Channel, steps
from linkdrift.runtime import Change

_OPENINGS = ("opened", "escalated")


class Webhook(Channel):
    kind = "webhook"
    changes_per_read = 50  # few, as the feed is read again after each message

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
            return "silenced" if alarm.end is None else "resolved"
        return "escalated" if alarm.severity != before.severity else None

    async def _send(self, event: str, alarm: Alarm, change: Change) -> None:
        key = hashlib.sha256(f"{alarm.id} {event} {change.cursor}".encode()).hexdigest()[:32]
        heading = alarm.severity if event in _OPENINGS else event
        message = {
            "id": key,
            "event": event,
            "status": "firing" if event in _OPENINGS else "resolved",
            "time": format_time(change.time),
            "title": f"{heading.capitalize()}: {alarm.summary}",
            "url": alarm_url(self.page, alarm),
            "alarm": AlarmDocument.of(alarm),
        }
        await self.post(str(self.receiver.url), message, {"Idempotency-Key": key})
