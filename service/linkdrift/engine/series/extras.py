"""Hands out the state of the detectors that only some series have."""

from collections.abc import Collection

from linkdrift.engine.series.registry import Registry
from linkdrift.engine.series.tables import NONE, Pool
from linkdrift.model.batch import BYTES
from linkdrift_core.detection.extras import PAIR, PARTICLES

_PARTNERS = {BYTES: "packets", "packets": BYTES}


class Extras:
    def __init__(self, registry: Registry) -> None:
        self.particles, self.pairs = Pool(PARTICLES), Pool(PAIR)
        self._registry = registry

    def provide(self, row: int, detectors: Collection[str]) -> None:
        """Make a series' extra state fit these detectors."""
        registry, info = self._registry, self._registry.info[row]
        if "particle" in detectors and info["particles"] == NONE:
            info["particles"] = self.particles.take()
        elif "particle" not in detectors and info["particles"] != NONE:
            self.particles.give_back(int(info["particles"]))
            info["particles"] = NONE

        metric = registry.metric(row)
        partner = registry.find(registry.link(row), _PARTNERS.get(metric, ""))
        if partner == NONE:
            return
        other = registry.info[partner]
        wanted = "changefinder" in detectors and info["step"] == other["step"]
        if wanted and info["pair"] == NONE:
            info["pair"] = other["pair"] = self.pairs.take()
            info["packets"], other["packets"] = metric != BYTES, metric == BYTES
        elif not wanted and info["pair"] != NONE:
            self.pairs.give_back(int(info["pair"]))
            info["pair"] = other["pair"] = NONE
