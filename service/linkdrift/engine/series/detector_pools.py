"""Hands out the detectors' pooled state, which only the series that use them have."""

from collections.abc import Collection

from linkdrift.engine.series.partners import PARTNERS
from linkdrift.engine.series.pools import Pool
from linkdrift.engine.series.registry import Registry
from linkdrift.model.batch import BYTES
from linkdrift_core.arrays import Ints, raw
from linkdrift_core.detection.detectors import DETECTORS, POOLED
from linkdrift_core.detection.tables import NONE


class DetectorPools:
    def __init__(self, registry: Registry) -> None:
        self.by_name = {name: Pool(dtype) for name, dtype in POOLED.items()}
        self._registry = registry

    def provide(self, row: int, detectors: Collection[str]) -> None:
        """Give a series the pooled state of these detectors, and take back that of the others."""
        registry, setups = self._registry, self._registry.setups
        metric, places = registry.metric(row), setups["pools"]
        partner = registry.find(registry.link(row), PARTNERS.get(metric, ""))
        for name, pool in self.by_name.items():
            paired, wanted, owners = DETECTORS[name].paired, name in detectors, [row]
            if paired:
                if partner == NONE:
                    continue
                wanted, owners = wanted and setups["step"][row] == setups["step"][partner], [row, partner]
            place = int(places[name][row])
            if wanted and place == NONE:
                places[name][owners] = pool.take()
                if paired:
                    setups["pair_index"][owners] = metric != BYTES, metric == BYTES
            elif not wanted and place != NONE:
                pool.give_back(place)
                places[name][owners] = NONE

    def copy_from(self, other: "DetectorPools", theirs: Ints, ours: Ints) -> None:
        """Take over what another engine's series have learned, wherever both have the pooled state."""
        for name, pool in self.by_name.items():
            sources = other._registry.setups["pools"][name][theirs]
            targets = self._registry.setups["pools"][name][ours]
            both = (sources != NONE) & (targets != NONE)
            raw(pool.array)[targets[both]] = raw(other.by_name[name].array)[sources[both]]
