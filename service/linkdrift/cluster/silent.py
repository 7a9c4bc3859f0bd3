"""One symptom for a dead collector, however many partitions its links are in.

This applies the engine's own rules to the partitions' `silent` symptoms: those that open together are one if they share
a source, or if many sources have stopped; and it ends when most of its links are back.
"""

import hashlib

import msgspec
from msgspec.structs import replace

from linkdrift.engine.alarms.ledger import MOST_LINKS
from linkdrift.model.alarm import Alarm
from linkdrift.model.kinds import EndReason
from linkdrift.model.symptom import Symptom
from linkdrift.model.times import SECOND
from linkdrift.model.wording import ended_early, summarise

_GROUP_WAIT = 2 * SECOND  # each partition looks at its clock once a second
_GRACE = 10 * SECOND
_MANY_SOURCES = 4


class Origin(msgspec.Struct, frozen=True):
    partition: int
    sources: set[str]
    step: int


class Part(msgspec.Struct):
    alarm: Alarm
    origin: Origin

    @property
    def key(self) -> str:
        """A migration can leave one id in several partitions."""
        return f"{self.origin.partition} {self.alarm.id}"


class SilentGroup(msgspec.Struct):
    """The partitions' `silent` alarms that are published as one."""

    opened: int
    due: int  # it is not published before this
    parts: dict[str, Part]
    published: Alarm | None = msgspec.field(default=None, name="told")
    is_remnant: bool = False  # the rest of a group that ended; it needs a new id

    def is_due(self, now: int) -> bool:
        return not self.opened <= now < self.due  # it is before `opened` only if the clock was set back

    @property
    def sources(self) -> set[str]:
        return set().union(*(part.origin.sources for part in self.parts.values()))

    @property
    def missing(self) -> list[Part]:
        return [part for part in self.parts.values() if part.alarm.end is None]


class SilentMerger(msgspec.Struct):
    """A deterministic state machine. The feed's checkpoint stores this struct as it is."""

    groups: list[SilentGroup] = msgspec.field(default_factory=list, name="gatherings")

    def is_due(self, now: int) -> bool:
        return any(each.published is None and each.is_due(now) for each in self.groups)

    def parts_of(self, id: str) -> list[Part]:
        return next((each.missing for each in self.groups if each.published and each.published.id == id), [])

    def take(self, now: int, parts: list[Part]) -> list[Alarm]:
        """The changes that these parts, and the passing of time, bring about."""
        changes: list[Alarm] = []
        for part in parts:
            if known := next((each for each in self.groups if part.key in each.parts), None):
                known.parts[part.key].alarm = part.alarm
            elif part.alarm.end is None:
                changes += self._add_to_group(now, part)
        keys = {part.key for part in parts}
        for group in list(self.groups):
            if group.published is None or not keys.isdisjoint(group.parts):
                changes += self._review(now, group)
        return changes

    def _add_to_group(self, now: int, part: Part) -> list[Alarm]:
        recent = [each for each in self.groups if abs(now - each.opened) <= 2 * part.origin.step + _GRACE]
        recent = [each for each in recent if not each.is_remnant]
        if len(part.origin.sources.union(*(each.sources for each in recent))) < _MANY_SOURCES:
            recent = [each for each in recent if each.sources & part.origin.sources][:1]
        if not recent:
            self.groups.append(SilentGroup(now, now + _GROUP_WAIT, {part.key: part}))
            return []
        first, *others = recent
        first.parts[part.key] = part
        for other in others:
            first.parts |= other.parts
            self.groups.remove(other)
        return [
            ended_early(each.published, each.published.start, EndReason.MERGED) for each in others if each.published
        ]

    def _review(self, now: int, group: SilentGroup) -> list[Alarm]:
        if group.published is None:
            group.parts = {part.key: part for part in group.missing}
            if not group.parts:
                self.groups.remove(group)
            if not group.parts or not group.is_due(now):
                return []
        alarm, missing = _combined(group), group.missing
        if alarm.end is not None:
            self.groups.remove(group)
            if missing:  # they are likely to be back within a poll
                due = now + _GROUP_WAIT + max(part.origin.step for part in missing)
                self.groups.append(SilentGroup(now, due, {part.key: part for part in missing}, is_remnant=True))
        before, group.published = group.published, alarm
        return [alarm] if alarm != before else []


def _combined(group: SilentGroup) -> Alarm:
    parts = [part.alarm for part in group.parts.values()]
    alarm = group.published or min(parts, key=lambda part: part.links[0])
    if group.is_remnant and not group.published:
        alarm = replace(alarm, id=hashlib.blake2b(f"{alarm.id} {group.opened}".encode(), digest_size=8).hexdigest())
    ended = [part for part in parts if part.end is not None]
    if 2 * sum(len(part.links) for part in ended) >= sum(len(part.links) for part in parts):
        last = max(ended, key=lambda part: part.end or 0)
        alarm = replace(alarm, end=max(last.end or 0, alarm.start), end_reason=last.end_reason)
    links = dict.fromkeys((alarm.links[0], *sorted(link for part in parts for link in part.links)))
    critical = [part for part in parts if part.severity == "critical"]
    alarm = replace(
        alarm,
        links=tuple(links)[:MOST_LINKS],
        severity="critical" if any(each.severity == "critical" for each in (alarm, *parts)) else "warning",
        acknowledged=any(part.acknowledged for part in critical or parts),
        silenced=all(part.silenced for part in parts),
    )
    return _with_summary(alarm, group)


def _with_summary(alarm: Alarm, group: SilentGroup) -> Alarm:
    count = len({link for part in group.parts.values() for link in part.alarm.links})
    source, *others = group.sources or {""}
    words = Symptom(source="" if others else source, link_count=count)
    return replace(alarm, summary=summarise(alarm, count, words.source), symptom=words)
