"""Silences and maintenance windows."""

import msgspec
import numpy as np

from linkdrift.engine.commands import Silence
from linkdrift.engine.series.registry import Registry
from linkdrift.model.config import matches
from linkdrift.model.errors import NotFoundError
from linkdrift.model.names import port_of
from linkdrift.model.times import DAY
from linkdrift_core.arrays import Bools, Structs

# A window outlives its end, for the points inside it that arrive late.
_KEPT_FOR = DAY


class Entry(msgspec.Struct):
    silence: Silence
    kept_until: int


class Silences:
    def __init__(self, entries: dict[str, Entry] | None = None) -> None:
        self.entries = entries or {}
        self._masks: dict[str, tuple[list[str | None], Bools]] = {}
        self._version = -1

    def add(self, silence: Silence, now: int) -> None:
        self.entries[silence.id] = Entry(silence, max(now, silence.end) + _KEPT_FOR)
        self._masks.pop(silence.id, None)

    def remove(self, id: str) -> None:
        if id not in self.entries:
            raise NotFoundError(f"no silence has the id {id!r}")
        del self.entries[id]
        self._masks.pop(id, None)

    def expire(self, now: int) -> None:
        for id in [id for id, entry in self.entries.items() if entry.kept_until <= now]:
            self.remove(id)

    def cover(self, link: str, *times: int) -> bool:
        """Whether the link is inside a silence at any of the times."""
        return any(
            any(entry.silence.start <= time < entry.silence.end for time in times) and _fits(link, entry.silence)
            for entry in self.entries.values()
        )

    def muted(self, intervals: Structs, registry: Registry) -> Bools:
        if registry.version != self._version:
            self._version = registry.version
            self._masks = {id: self._mask(id, registry, known) for id, known in self._masks.items()}
        muted, times = np.zeros(len(intervals), bool), intervals["time"]
        for id, entry in self.entries.items():
            inside = (times >= entry.silence.start) & (times < entry.silence.end)
            if inside.any():
                if id not in self._masks:
                    self._masks[id] = self._mask(id, registry, ([], np.zeros(0, bool)))
                muted |= inside & self._masks[id][1][intervals["row"]]
        return muted

    def _mask(
        self, id: str, registry: Registry, known: tuple[list[str | None], Bools]
    ) -> tuple[list[str | None], Bools]:
        """Which rows fit a silence. Patterns are slow, so only rows whose link has changed are tried again."""
        links, (old_links, old_mask) = list(registry.names.links), known
        mask = np.zeros(len(links), bool)
        mask[: len(old_mask)] = old_mask
        unchanged = len(old_links) if links[: len(old_links)] == old_links else 0
        for row in range(unchanged, len(links)):
            if row >= len(old_links) or links[row] != old_links[row]:
                mask[row] = links[row] is not None and _fits(links[row] or "", self.entries[id].silence)
        return links, mask


def _fits(link: str, silence: Silence) -> bool:
    return matches(link, silence.links) or port_of(link) in silence.links
