"""A fleet at work: what each port carries, whatever is wrong."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from linkdrift_core.arrays import Bools, Floats, Ints
from linkdrift_core.errors import InputError
from linkdrift_core.simulate.fleet.effects import Change, Effect
from linkdrift_core.simulate.fleet.layout import Layout
from linkdrift_core.simulate.fleet.providers import regional_provider
from linkdrift_core.simulate.fleet.routing import Paths, find_paths
from linkdrift_core.simulate.fleet.traffic import Traffic, with_acks

IN, OUT = 0, 1
OCTETS, PACKETS = 0, 1
KEEPALIVES = np.array([90.0, 0.8])  # bytes and packets a second, each way on any cable that is up
_FLOOD_BYTES = 80
_FULLEST = 0.98  # of a cable's speed; the rest is framing
# Senders slow down for a full trunk, so it discards only this share of the excess that they would have sent.
_DISCARDED, _MOST_DISCARDED = 0.04, 0.05


class Readings(NamedTuple):
    """Each is by port first and by tick last."""

    rates: Floats  # by direction and unit between those
    errors: Floats  # packets a second, received
    discards: Floats  # and not sent
    speeds: Floats
    is_enabled: Bools
    is_up: Bools


class _Conditions:
    """The effects, tick by tick. Arrays are by cable, trunk, demand or device; by direction, if at all; and by tick."""

    def __init__(self, fleet: "Fleet", ticks: Ints, effects: Sequence[Effect]) -> None:
        layout, count = fleet.layout, len(ticks)
        cables, trunks = len(layout.trunk_of), len(layout.trunks)
        self.weights, data = fleet.traffic.hashing(ticks), fleet.traffic.demands(ticks)
        self.speeds = np.repeat([[layout.trunks[trunk].speed] for trunk in layout.trunk_of], count, axis=1)
        self.is_cut, self.is_shut = np.zeros((cables, count), bool), np.zeros((cables, 2, count), bool)
        self.is_shut[[layout.trunks[trunk].role == "unused" for trunk in layout.trunk_of], 0] = True
        self.leaked, self.corrupted = np.zeros((2, cables, 2, count))
        self.is_withdrawn = np.zeros((trunks, count), bool)
        self.policed, self.dropped = np.full((trunks, 2, count), np.inf), np.zeros((trunks, 2, count))
        floods = np.zeros(data.shape[1:])
        for change, numbers, start, stop, size, side in effects:
            during = slice(*np.searchsorted(ticks * fleet.tick, (start, stop)))
            if during.start == during.stop:
                continue
            targets = list(numbers)
            match change:
                case Change.CUT:
                    self.is_cut[targets, during] = True
                case Change.SHUT:
                    self.is_shut[targets, side, during] = True
                case Change.SLOW:
                    self.speeds[targets, during] *= size
                case Change.SKEW:
                    self.weights[targets, :, during] *= size
                case Change.LEAK:
                    self.leaked[targets, side, during] = size
                case Change.CORRUPT:
                    self.corrupted[targets, side, during] = size
                case Change.WITHDRAW:
                    self.is_withdrawn[targets, during] = True
                case Change.BLACKHOLE:
                    self.policed[targets, :, during] = 0
                case Change.POLICE:
                    self.policed[targets, side, during] = size / 8
                case Change.SCALE:
                    data[:, targets, during] *= size
                case Change.RAMP:
                    data[:, targets, during] *= size ** ((ticks[during] * fleet.tick - start) / (stop - start))
                case Change.FLOOD:
                    floods[targets, during] += size
                case Change.DROP | Change.POWER_OFF:
                    devices = [list(layout.systems)[number] for number in targets]
                    for port in (port for port in layout.ports if port.device in devices):
                        if change == Change.DROP:
                            self.dropped[port.trunk, 1 - port.side, during] = size
                        else:
                            self.is_cut[list(port.cables), during] = True
        self.demands = with_acks(data) + np.stack([_FLOOD_BYTES * floods, floods])
        self.is_up = ~(self.is_cut | self.is_shut.any(axis=1))


class Fleet:
    """Its traffic is the same for a seed, whatever the faults, and repeats after `days`, rounded up to whole weeks."""

    def __init__(
        self,
        days: float = 14,
        seed: int = 0,
        tick: int = 60,
        design: Callable[[np.random.Generator], Layout] = regional_provider,
    ) -> None:
        if not (0 < days <= 100 and tick in (10, 15, 20, 30, 60)):
            raise InputError("a fleet is simulated for up to 100 days, in ticks of 10, 15, 20, 30 or 60 seconds")
        random = np.random.default_rng(seed)
        self.tick, self.layout = tick, design(random)
        self.traffic = Traffic(self.layout.demands, len(self.layout.trunk_of), days, tick, random)
        self._first_cables = [trunk.cables[0] for trunk in self.layout.trunks]
        self._paths: dict[frozenset[int], Paths] = {}

    def paths(self, unusable: frozenset[int] = frozenset()) -> Paths:
        if unusable not in self._paths:
            self._paths[unusable] = find_paths(self.layout, unusable)
        return self._paths[unusable]

    def run(self, start: int, stop: int, effects: Sequence[Effect] = ()) -> Readings:
        """The ticks from one time to another. Each day of them takes about 60 MB."""
        now = _Conditions(self, np.arange(start // self.tick, stop // self.tick), effects)
        trunk_of, weights = self.layout.trunk_of, now.weights * now.is_up[:, None]
        shares = weights / np.maximum(self._by_trunk(weights), 1e-12)[trunk_of]
        # A trunk is full when its fullest cable is.
        room = np.divide(_FULLEST / 8 * now.speeds[:, None], shares, np.full(shares.shape, np.inf), where=shares > 0)
        room = np.minimum.reduceat(room, self._first_cables)
        passed = (1 - self._by_trunk(shares * (now.leaked + now.corrupted))) * (1 - now.dropped)

        is_unusable = now.is_withdrawn | ~self._by_trunk(now.is_up).astype(bool)
        changes = 1 + np.flatnonzero(np.diff(is_unusable).any(axis=0))
        by_arc = [each.reshape(-1, each.shape[-1]) for each in (room, now.policed, passed)]
        loads, discarded = np.zeros((2, *by_arc[0].shape)), np.zeros(by_arc[0].shape)
        for span in itertools.starmap(slice, itertools.pairwise([0, *changes, is_unusable.shape[1]])):
            paths = self.paths(frozenset(np.flatnonzero(is_unusable[:, span.start]).tolist()))
            limits = (each[:, span] for each in by_arc)
            loads[..., span], discarded[:, span] = _forward(paths, now.demands[..., span], *limits)

        sent = shares * loads.reshape(2, *room.shape)[:, trunk_of]
        discards = sent[PACKETS] * discarded.reshape(room.shape)[trunk_of]
        sent += KEEPALIVES[:, None, None, None] * now.is_up[:, None]
        return self._read_ports(now, sent, discards)

    def _by_trunk(self, by_cable: Floats | Bools) -> Floats:
        return np.add.reduceat(by_cable, self._first_cables, dtype=float)

    def _read_ports(self, now: _Conditions, sent: Floats, discards: Floats) -> Readings:
        received, errors = sent * (1 - now.leaked - now.corrupted), sent[PACKETS] * now.corrupted
        rows = []
        for port in self.layout.ports:
            own, side = slice(port.cables[0], port.cables[-1] + 1), port.side
            rows.append(
                (
                    [received[:, own, 1 - side].sum(axis=1), sent[:, own, side].sum(axis=1)],
                    errors[own, 1 - side].sum(axis=0),
                    discards[own, side].sum(axis=0),
                    (now.speeds[own] * (now.is_up[own] if port.is_parent else 1)).sum(axis=0),
                    ~now.is_shut[own, side].all(axis=0),
                    now.is_up[own].any(axis=0),
                )
            )
        return Readings(*map(np.array, zip(*rows, strict=True)))


def _forward(paths: Paths, demands: Floats, room: Floats, policed: Floats, passed: Floats) -> tuple[Floats, Floats]:
    """What is sent on each arc, by unit, and the packets that it discards for each one that it sends."""
    loads, discarded = np.stack([paths.matrix @ unit for unit in demands]), np.zeros(room.shape)
    # Only the ticks at which something is lost or held back are followed hop by hop.
    ticks = np.flatnonzero(((loads[OCTETS] > np.minimum(room, policed)) | (passed < 1)).any(axis=0))
    if not len(ticks):
        return loads, discarded
    wanted, room, policed = np.maximum(loads[OCTETS][:, ticks], 1e-9), room[:, ticks], policed[:, ticks]
    excess = np.clip(_DISCARDED * (np.minimum(wanted, policed) / room - 1), 0, _MOST_DISCARDED)
    allowed = np.minimum(np.minimum(room * (1 + excess), policed) / wanted, 1)
    allowed, queued, passed = (
        np.vstack([each, np.ones(len(ticks))]) for each in (allowed, 1 / (1 + excess), passed[:, ticks])
    )
    flows = demands[..., ticks][:, paths.demands] * paths.shares[:, None] * allowed[paths.arcs].min(axis=1)
    sent = np.zeros((2, *allowed.shape))
    for arcs in paths.arcs.T:
        flows *= queued[arcs]
        for unit in (OCTETS, PACKETS):
            np.add.at(sent[unit], arcs, flows[unit])
        flows *= passed[arcs]
    loads[..., ticks], discarded[:, ticks] = sent[:, :-1], excess
    return loads, discarded
