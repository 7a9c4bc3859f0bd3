"""A simulated fleet as an SNMP poller sees it: batches of counters, speeds, statuses, aliases and uptimes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.statements import Statement, Uptime
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Bools, Floats, Structs
from linkdrift_core.constants import DAY_SECONDS
from linkdrift_core.simulate.fleet.effects import Change, Effect
from linkdrift_core.simulate.fleet.network import IN, OCTETS, OUT, PACKETS, Fleet, Readings

_COUNTERS = (
    ("in", BYTES),
    ("in", "packets"),
    ("out", BYTES),
    ("out", "packets"),
    ("in", "errors"),
    ("out", "discards"),
)
_FRAMING = {"sros": 20, "vrp": 4}  # the bytes that some systems count for each packet, beyond the others'
_STALEST = 1.0  # seconds by which a counter may be older than its poll
_UP_FOR = 90 * DAY_SECONDS  # at the first poll


class Style(NamedTuple):
    step: int = 300  # seconds
    aliases: bool = True
    statuses: bool = True
    uptime: bool = True
    lost_polls: float = 0.0  # the share of them


class Poller:
    """Polls each device once in each step, at an offset of its own. Its times are Unix seconds, as the fleet's are."""

    def __init__(self, fleet: Fleet, start: int, style: Style, seed: int = 0) -> None:
        if style.step <= 0 or style.step % fleet.tick or not 0 <= style.lost_polls < 1:
            raise InputError(
                f"the step must be a multiple of {fleet.tick} seconds, and the share of lost polls below 1"
            )
        self._fleet, self._style, self._random = fleet, style, np.random.default_rng(seed)
        self.time = start // style.step * style.step  # up to which it has polled
        ports, self._devices = fleet.layout.ports, list(fleet.layout.systems)
        self._device_of = np.array([self._devices.index(port.device) for port in ports])
        self._framing = np.array([_FRAMING.get(fleet.layout.systems[port.device], 0) for port in ports])
        self._offsets = self._random.uniform(_STALEST, style.step - 1, len(self._devices))
        self._booted = np.full(len(self._devices), self.time - _UP_FOR)
        self._totals = np.zeros((len(ports), len(_COUNTERS)))
        self._totals[:, :4] = self._random.uniform(1e12, 1e13, (len(ports), 1)) / [1, 1000, 1, 1000]
        self._links = [f"{port.name}:{way}" for port in ports for way, _ in _COUNTERS]
        self._metrics = [metric for _ in ports for _, metric in _COUNTERS]
        self._aliases = {f"{port.name}:{way}": port.alias for port in ports for way in ("in", "out") if style.aliases}

    def batches(self, stop: int, effects: Sequence[Effect] = (), steps: int = 1) -> Iterator[Batch]:
        """The polls of all the whole steps up to a time, so many steps to a batch, and at most a day."""
        step = self._style.step
        while (count := min(stop - self.time, max(DAY_SECONDS, step)) // step) > 0:
            edges = (self.time + step * np.r_[0:count:steps, count]) * SECOND
            whole = self.poll(count, effects)
            cuts = itertools.pairwise(np.searchsorted(whole.points["time"], edges))
            stated = itertools.pairwise(np.searchsorted([each.time for each in whole.statements], edges))
            for points, statements in zip(cuts, stated, strict=True):
                yield self._batch(whole.points[slice(*points)], whole.statements[slice(*statements)])

    def poll(self, steps: int, effects: Sequence[Effect] = (), every: int = 1) -> Batch:
        """The next steps, in time order. Only one in `every` is polled."""
        start, style, tick = self.time, self._style, self._fleet.tick
        self.time += steps * style.step
        effects = [effect for effect in effects if effect.start < self.time and effect.stop > start]
        readings = self._fleet.run(start, self.time, effects)
        counted = tick * self._counter_rates(readings)
        parts, statements = [], list[Statement]()
        for number, device in enumerate(self._devices):
            times = start + self._offsets[number] + style.step * np.arange(steps)
            own = [effect for effect in effects if number in effect.targets]
            is_answered = (self._random.random(steps) >= style.lost_polls) & (times // style.step % every == 0)
            for effect in (effect for effect in own if effect.change in (Change.POWER_OFF, Change.UNPOLLED)):
                is_answered &= (times < effect.start) | (times >= effect.stop + _STALEST)
            times, ports = times[is_answered], np.flatnonzero(self._device_of == number)
            boots = sorted(effect.stop for effect in own if effect.change == Change.POWER_OFF)
            resets = sorted([*boots, *(effect.start for effect in own if effect.change == Change.CLEAR)])

            read = (times - self._random.uniform(0, _STALEST, len(times)) - start) / tick
            ticks = read.astype(int)
            totals = np.cumsum(np.concatenate([self._totals[ports, :, None], counted[ports]], axis=2), axis=2)
            counts = totals[..., ticks] + (read - ticks) * counted[ports][..., ticks]
            self._totals[ports] = totals[..., -1]
            for reset in ((time - start) // tick for time in resets if start <= time <= self.time):
                at_reset = totals[..., reset].copy()
                totals -= at_reset[..., None]
                counts[..., ticks >= reset] -= at_reset[..., None]
                self._totals[ports] -= at_reset

            facts: dict[Kind, Floats | Bools] = {Kind.CAPACITY: readings.speeds}
            if style.statuses:
                facts |= {Kind.ADMIN_UP: readings.is_enabled, Kind.OPER_UP: readings.is_up}
            # A fact is addressed to the bytes of each direction.
            kinds = [*np.repeat(list(facts), 2), *[Kind.COUNTER] * len(_COUNTERS)]
            series = [*[0, 2] * len(facts), *range(len(_COUNTERS))]
            points = np.zeros((len(times), len(ports), len(kinds)), POINT)
            stamps = np.round(times * SECOND).astype(np.int64)
            points["time"], points["kind"] = stamps[:, None, None], kinds
            points["series"] = len(_COUNTERS) * ports[:, None] + series
            points["count"][..., -len(_COUNTERS) :] = np.maximum(counts, 0).transpose(2, 0, 1)
            for column, values in enumerate(facts.values()):
                points["value"][..., 2 * column : 2 * column + 2] = values[ports][:, ticks].T[..., None]
            parts.append(points.ravel())

            booted = np.array([self._booted[number], *(boot for boot in boots if boot <= self.time)])
            self._booted[number] = booted[-1]
            uptimes = stamps - SECOND * booted[np.searchsorted(booted, times, "right") - 1]
            if style.uptime:
                statements += map(Uptime, stamps.tolist(), itertools.repeat(device), uptimes.tolist())
        points = np.concatenate(parts)
        points = points.take(np.argsort(points["time"], kind="stable"))
        return self._batch(points, sorted(statements, key=lambda statement: statement.time))

    def _batch(self, points: Structs, statements: list[Statement]) -> Batch:
        whole = Batch(self._links, self._metrics, [""] * len(self._links), points, self._aliases)
        return whole.take(np.arange(len(points))).stating(statements)

    def _counter_rates(self, readings: Readings) -> Floats:
        """By port, counter and tick."""
        packets = readings.rates[:, :, PACKETS]
        octets = readings.rates[:, :, OCTETS] + self._framing[:, None, None] * packets
        columns = octets[:, IN], packets[:, IN], octets[:, OUT], packets[:, OUT], readings.errors, readings.discards
        return np.stack(columns, axis=1)
