"""Finds the incidents that are one. Each is held against the few gravest of those at its ports, devices and time."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator

from linkdrift.engine.triage.crowds import crowds
from linkdrift.engine.triage.incident import Incident
from linkdrift.engine.triage.relations import explains
from linkdrift.engine.triage.situation import NEVER, Grade, Situation
from linkdrift.model.times import MINUTE

_SPAN = 30 * MINUTE
_GRAVEST = 8  # so that a storm costs in step with its size
_MOST_KEYS = 512

_Key = tuple[str, str | int]


class Index:
    def __init__(self, incidents: dict[str, Incident]) -> None:
        self._incidents = incidents
        self.situations: dict[str, Situation] = {}
        self._keys: dict[str, set[_Key]] = {}
        self._ids: dict[_Key, set[str]] = defaultdict(set)
        for incident in incidents.values():
            self.enter(incident)

    def enter(self, incident: Incident) -> None:
        """Again whenever its symptoms have changed."""
        self.remove(incident.id)
        situation = self.situations[incident.id] = Situation(incident.symptoms.values())
        self._keys[incident.id] = set(_keys_of(situation))
        for key in self._keys[incident.id]:
            self._ids[key].add(incident.id)

    def remove(self, id: str) -> None:
        self.situations.pop(id, None)
        for key in self._keys.pop(id, ()):
            self._ids[key].remove(id)
            if not self._ids[key]:
                del self._ids[key]

    def matches(self, changed: set[str], links_watched: int) -> dict[str, str]:
        """For each incident that another explains, that other."""
        keys = sorted({key for id in changed for key in self._keys[id]}, key=str)
        found: dict[str, str] = {}
        tried: set[tuple[str, str]] = set()
        ranks = {id: self._rank(id) for id in set().union(*(self._ids[key] for key in keys))}
        for key in keys:
            ids = self._ids[key]
            for cause in heapq.nsmallest(_GRAVEST, ids, key=ranks.__getitem__) if len(ids) > 1 else ():
                for effect in ids if cause in changed else ids & changed:
                    is_better = ranks[cause] < ranks[found.get(effect, effect)]
                    if is_better and (cause, effect) not in tried:
                        tried.add((cause, effect))
                        if self._may_join(cause, effect):
                            found[effect] = cause
        return found or self._crowds((key for key in keys if key[0] == "time"), links_watched)

    def _crowds(self, keys: Iterable[_Key], links_watched: int) -> dict[str, str]:
        for key in keys:
            ids = sorted((id for id in self._ids[key] if not self._incidents[id].closed), key=self._rank)
            for first, *others in crowds({id: self.situations[id] for id in ids}, links_watched):
                if others:
                    return dict.fromkeys(others, first)
        return {}

    def _rank(self, id: str) -> tuple[int, bool, float, int, str]:
        """The likeliest cause first: a port that is down, before those that only have nothing left to carry."""
        situation = self.situations[id]
        is_down = bool(situation.paths) and situation.paths[0].is_down
        return -situation.grade, not is_down, -situation.size, situation.began, id

    def _may_join(self, cause: str, effect: str) -> bool:
        incident, other = self._incidents[cause], self._incidents[effect]
        first, second = self.situations[cause], self.situations[effect]
        if other.closed or (
            other.is_aftermath
            and second.grade > Grade.HINT
            and first.began < second.noticed + first.window
            and incident.closed
        ):
            return False
        if incident.closed and (other.is_told or (second.grade > Grade.ANOMALY and second.ended == NEVER)):
            return False
        return explains(first, second)


def _keys_of(situation: Situation) -> Iterator[_Key]:
    """Links that belong to no device have been joined by their engine, which knows all that there is to know of them."""
    if not situation.reach:
        return
    for kind, names in (("place", situation.all_places), ("device", situation.reach)):
        yield from ((kind, name) for name in heapq.nsmallest(_MOST_KEYS, names))
    for time in {situation.began, situation.noticed, situation.ended} - {NEVER}:
        yield from (("time", (time + way * situation.window) // _SPAN) for way in (-1, 0, 1))
