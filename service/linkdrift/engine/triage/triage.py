"""The triage: symptoms in, alarms out. It is deterministic, and the same code in one process and in a cluster."""

from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.config import AlarmPolicy
from linkdrift.model.errors import NotFoundError
from linkdrift.model.kinds import EndReason


class TriageState(msgspec.Struct):
    alarms: dict[str, Alarm] = {}


class Triage:
    """Each method that changes alarms returns them as they then stand, in order."""

    def __init__(self, policy: AlarmPolicy, state: TriageState) -> None:
        self._policy, self.state = policy, state

    def configure(self, policy: AlarmPolicy) -> None:
        self._policy = policy

    def shift(self, by: int) -> None:
        """The wall clock was stepped, or the service was stopped."""

    def adopt(self, alarms: Iterable[Alarm]) -> None:
        """Open symptoms that were told as alarms before there was a triage. They keep their ids."""
        self.take(list(alarms), 0, 0)

    def take(self, symptoms: list[Alarm], now: int, time: int, engine: int = 0) -> list[Alarm]:
        """`now` is the wall clock, and `time` the newest that the data has reached, or 0 if that is no news."""
        alarms = [replace(each, symptom=None, cause=each.traits.cause) for each in symptoms]
        for alarm in alarms:
            if alarm.end is None:
                self.state.alarms[alarm.id] = alarm
            else:
                self.state.alarms.pop(alarm.id, None)
        return alarms

    def is_due(self, now: int, time: int) -> bool:
        """Whether `take` would have anything to do without symptoms."""
        return False

    def open_alarms(self) -> list[Alarm]:
        return list(self.state.alarms.values())

    def find(self, id: str) -> Alarm:
        if id not in self.state.alarms:
            raise NotFoundError(f"no open alarm has the id {id!r}")
        return self.state.alarms[id]

    def symptoms_of(self, id: str) -> list[str]:
        """The ids of an alarm's open symptoms."""
        return [self.find(id).id]

    def acknowledge(self, id: str, withdraw: bool) -> list[Alarm]:
        return self.take([replace(self.find(id), acknowledged=not withdraw)], 0, 0)

    def accept(self, id: str) -> list[Alarm]:
        """The caller must then have the engines accept its symptoms."""
        self.find(id)
        return []

    def end_all(self, reason: EndReason) -> list[Alarm]:
        return self.take([replace(each, end=each.start, end_reason=reason) for each in self.open_alarms()], 0, 0)
