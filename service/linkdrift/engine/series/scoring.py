"""Wires series to their plans and groups, and drives the compiled loop over them."""

from collections.abc import Callable

import numpy as np

from linkdrift.engine.results import SCORED
from linkdrift.engine.series.extras import Extras
from linkdrift.engine.series.groups import NETWORK_SIZE, Groups
from linkdrift.engine.series.plans import PlanKey, Plans, counts_faults
from linkdrift.engine.series.registry import Registry
from linkdrift.engine.series.tables import NONE, Pool, raw
from linkdrift.engine.stepping import FILL, World, advance, close_overdue
from linkdrift.engine.transitions import TRANSITION
from linkdrift.model.batch import BYTES
from linkdrift.model.config import EngineConfig
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Bools, Ints, Structs
from linkdrift_core.detection.network import work_needed
from linkdrift_core.seasonal.online import change_zone

_BUFFER = 16_384


class Scoring:
    """`report` is given the episodes' transitions, before anything about their series is rewired."""

    def __init__(
        self,
        config: EngineConfig,
        registry: Registry,
        report: Callable[[Structs], None],
        plan_keys: list[PlanKey] | None = None,
    ) -> None:
        self.registry, self.groups, self.plans = registry, Groups(config), Plans(config, plan_keys)
        self.extras, self._report = Extras(registry), report
        self._done: list[Structs] = []
        self._adopt_config(config)

    def _adopt_config(self, config: EngineConfig) -> None:
        topologies = [network.topology for network in reversed(config.networks) if network.topology]
        self._capacities = {edge.link: edge.capacity_bps for topology in topologies for edge in topology.edges}
        self._fill = np.zeros(1, FILL)
        largest = max([NETWORK_SIZE, *(len(topology.link_names) for topology in topologies)])
        # One interval can close its group twice, and each member can then report two things.
        self._fill["headroom"], self._work = 4 * largest + 4, np.empty(work_needed(largest))
        length = _BUFFER + int(self._fill["headroom"][0])
        self._scored, self._transitions = np.empty(length, SCORED), np.empty(length, TRANSITION)

    @property
    def pools(self) -> dict[str, Pool]:
        return self.groups.pools | {"particles": self.extras.particles, "pairs": self.extras.pairs}

    def configure(self, config: EngineConfig) -> None:
        """Change the settings. Each series keeps its own models, and its group unless its network has changed."""
        registry, info = self.registry, self.registry.info
        self.close(0, everything=True)
        rows = registry.used_rows()
        offsets = self._offsets(rows)
        self.plans = Plans(config)
        self.groups.configure(config)
        self._adopt_config(config)
        self.tune(rows)
        shifts = self._offsets(rows) - offsets
        for shift in np.unique(shifts[shifts != 0]).tolist():
            change_zone(registry.models["baseline"], rows[shifts == shift], shift / SECOND)
        for row in rows[info["group"][rows] != NONE].tolist():
            key = self.groups.rosters[info["group"][row]].key
            if (key.network, key.topology) == self.groups.network_of(registry.link(row)):
                self.equip(row, key.step)
            else:
                self.unwire(row)

    def _offsets(self, rows: Ints) -> Ints:
        """From UTC, at each series' newest point."""
        newest = np.rec.fromarrays([rows, self.registry.latest["time"][rows]], dtype=[("row", "i8"), ("time", "i8")])
        return self.plans.when(newest, self.registry.info["tuning"])["offset"]

    def tune(self, rows: Ints) -> None:
        """Give series the settings of their profiles."""
        registry, info, grid = self.registry, self.registry.info, self.registry.grid
        named = [(registry.link(row), registry.metric(row)) for row in rows.tolist()]
        numbers = [self.plans.tuning_of(*name) for name in named]
        tunings = [self.plans.tunings[number] for number in numbers]
        fixed = np.array(
            [
                (tuning.capacity_bps or self._capacities.get(link) or 0) / 8 if metric == BYTES else 0
                for tuning, (link, metric) in zip(tunings, named, strict=True)
            ]
        )
        info["tuning"][rows], info["capacity_fixed"][rows] = numbers, fixed > 0
        grid["capacity"][rows] = info["capacity_in_force"][rows] = np.where(fixed > 0, fixed, info["capacity"][rows])
        grid["fixed_step"][rows] = [tuning.step or 0 for tuning in tunings]
        grid["zero_fill"][rows] = [tuning.missing == "zero" for tuning in tunings]
        grid["sparse"][rows] = [counts_faults(metric) for _, metric in named]

    def equip(self, row: int, step: int) -> None:
        """Give a seated series its plan, and the state of the detectors that only some series have."""
        info = self.registry.info[row]
        tuning, faults = int(info["tuning"]), bool(self.registry.grid["sparse"][row])
        info["step"], info["plan"] = step, self.plans.number((tuning, step, faults))
        self.extras.provide(row, () if faults else self.plans.tunings[tuning].detectors)

    def take_in(self, intervals: Structs, muted: Bools | None, now: int) -> None:
        when = self.plans.when(intervals, self.registry.info["tuning"])
        if muted is not None:
            when["muted"] = muted
        position = 0
        while True:
            position = advance(self._world(), intervals, when, position, now)
            self._drain()
            if position == len(intervals):
                return
            if intervals["step"][position] != self.registry.info["step"][intervals["row"][position]]:
                self._wire(intervals[position : position + _BUFFER])

    def close(self, now: int, *, everything: bool = False, groups: range | None = None) -> None:
        groups = range(self.groups.table.used) if groups is None else groups
        position = groups.start
        while position < groups.stop:
            position = close_overdue(self._world(), position, groups.stop, now, everything)
            self._drain()

    def unwire(self, row: int) -> None:
        info = self.registry.info[row]
        group = int(info["group"])
        if group != NONE:
            if self.groups.seats(group)["pending"][info["seat"]]:
                self.close(0, everything=True, groups=range(group, group + 1))
            self.groups.leave(group, int(info["seat"]))
            self.extras.provide(row, ())
        info["group"], info["step"] = NONE, 0

    def collect(self) -> Structs:
        """The intervals that have become final since the last call."""
        done, self._done = self._done, []
        if not done:
            return np.empty(0, SCORED)
        return (done[0] if len(done) == 1 else np.concatenate(done)).view(SCORED).reshape(-1)

    def _wire(self, intervals: Structs) -> None:
        """Wire the first interval's series, and the new series after it up to the next change of step."""
        registry, info = self.registry, self.registry.info
        self.unwire(int(intervals["row"][0]))
        unwired = intervals[intervals["step"] != info["step"][intervals["row"]]]
        steps, groups, seats = info["step"], info["group"], info["seat"]
        for row, step in zip(unwired["row"].tolist(), unwired["step"].tolist(), strict=True):
            if steps[row] == step:
                continue
            if steps[row]:
                return
            names = registry.link(row), registry.metric(row), registry.source(row)
            groups[row], seats[row] = self.groups.join(row, *names, step)
            self.equip(row, step)

    def _world(self) -> World:
        registry, groups = self.registry, self.groups
        return World(
            registry.info,
            registry.models,
            registry.latest,
            self.plans.table,
            groups.table.array,
            groups.members.array,
            groups.cells.array,
            groups.flows.array,
            groups.hops.array,
            self.extras.particles.array,
            self.extras.pairs.array,
            self._work,
            self._scored,
            self._transitions,
            self._fill,
        )

    def _drain(self) -> None:
        scored, transitions, headroom = self._fill.item()
        self._fill[0] = 0, 0, headroom
        if scored:
            self._done.append(raw(self._scored)[:scored].copy())
        if transitions:
            self._report(self._transitions[:transitions])
