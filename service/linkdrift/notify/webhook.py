"""A plain webhook: one POST each time an alarm starts firing, rises to critical or stops."""

import hashlib

import msgspec

from linkdrift.documents import AlarmDocument, alarm_url
from linkdrift.notify.channel import Channel
from linkdrift.runtime import Change
from linkdrift.times import format_time

_OPENINGS = ("opened", "escalated")


class Webhook(Channel):
    kind = "webhook"
    changes_per_read = 50  # few, as the feed is read again after each message

    async def deliver(self, changes: list[Change]) -> int:
        for done, change in enumerate(changes, 1):
            if events := self._events(change):
                for event in events:
                    await self._send(event, change)
                return done
        return len(changes)

    def _events(self, change: Change) -> list[str]:
        before, alarm = change.before, change.alarm
        if before is None or not self.wants(before):
            if not self.wants(msgspec.structs.replace(alarm, end=None)) or (before and alarm.end is not None):
                return []
            return ["opened"] if alarm.end is None else ["opened", "resolved"]
        if alarm.end is not None:
            return ["resolved"]
        if not self.wants(alarm):
            return ["silenced"]
        return ["escalated"] if alarm.severity != before.severity else []

    async def _send(self, event: str, change: Change) -> None:
        alarm = change.alarm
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
