"""The loop that takes intervals through the detectors, and closes each group's interval when its links are in."""

from typing import NamedTuple

import numpy as np

from linkdrift.engine.prefetch import offset_of, prefetch
from linkdrift.engine.series.tables import DOWN, NONE, UNKNOWN
from linkdrift.engine.transitions import describe, investigate, wants_reminder, wants_review
from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.detection import network
from linkdrift_core.detection.episodes import NOTHING, follow
from linkdrift_core.detection.extras import judge_by_particles, judge_pair
from linkdrift_core.detection.flows import watch
from linkdrift_core.detection.link import conclude, observe, teaches_network
from linkdrift_core.detection.model import LINK
from linkdrift_core.detection.plan import CHANGEFINDER, EWMA, FLOW, KRIGING, PARTICLE, RECORD, SEASONAL
from linkdrift_core.detection.reading import JUMP
from linkdrift_core.detection.saturation import follow_saturation
from linkdrift_core.jit import lean_kernel

# A link that has missed this many intervals is not waited for until it is back.
_ABSENT_AFTER = 3
# The wait for late points: twice the longest recent one, at least this, and never much more than a step.
_LEAST_WAIT = 30_000
_GRACE = 5_000
_SPREAD_KEPT = 0.99  # per interval

_PROFILES, _ROUTINE = offset_of(LINK, "baseline", "shape"), offset_of(LINK, "routine")
_HABITS, _MODEL_BYTES = offset_of(LINK, "routine", "twice"), LINK.itemsize

FILL = np.dtype([("scored", "<i8"), ("transitions", "<i8"), ("headroom", "<i8")])


class World(NamedTuple):
    """All that the loop reads and writes."""

    info: Structs
    models: Structs
    latest: Structs
    plans: Structs
    groups: Structs
    members: Structs
    cells: Floats
    flows: Structs
    hops: Structs
    particles: Structs
    pairs: Structs
    work: Floats
    scored: Structs  # output buffers, and how full they are
    transitions: Structs
    fill: Structs


@lean_kernel
def advance(world: World, intervals: Structs, when: Structs, start: int, now: int) -> int:
    """Take in intervals until one's series is not wired for its step or a buffer is nearly full; return where."""
    for i in range(start, len(intervals)):
        interval = intervals[i]
        _fetch_model(world.models[intervals[min(i + 1, len(intervals) - 1)].row])
        row, slot = interval.row, interval.slot
        info = world.info[row]
        if info.step != interval.step or _is_full(world):
            return i
        group = world.groups[info.group]
        member = world.members[group.members + info.seat]
        if member.pending:
            _fetch_group(world, group)
            _close(world, group, member.slot)
        _note_arrival(group, slot, now)
        _observe(world.models[row], info, world.plans[info.plan], interval, when[i])
        _consult_extras(world, info, world.models[row])
        member.slot = slot
        # A newcomer's first point is judged alone: whether it came before the others' last must not matter.
        if slot <= group.closed or not member.awaited:
            group.awaited += not member.awaited
            group.size, member.awaited = max(group.size, info.seat + 1), True
            conclude(world.models[row], world.plans[info.plan], np.nan, 0.0)
            _finish(world, row)
            continue
        _publish(world.models[row].now, world.latest[row])
        member.pending, info.final = True, False
        group.waiting += 1
        if group.waiting >= group.awaited:
            _close(world, group, _earliest(world, group))
    return len(intervals)


@lean_kernel
def close_overdue(world: World, start: int, stop: int, now: int, everything: bool) -> int:
    """Close what has waited long enough in the groups from `start` on, until a buffer is nearly full."""
    for number in range(start, stop):
        group = world.groups[number]
        wait = min(max(2 * group.spread, _LEAST_WAIT), group.step + _GRACE)
        while group.waiting and (everything or now - group.arrival >= wait):
            if _is_full(world):
                return number
            _close(world, group, _earliest(world, group))
    return stop


@lean_kernel
def _fetch_model(model: Struct) -> None:
    """All that a point reads, which leaves out the profiles of the other hours."""
    prefetch(model, 0, _PROFILES)
    prefetch(model, _ROUTINE, _ROUTINE + 1)
    prefetch(model, _HABITS, _MODEL_BYTES)


@lean_kernel
def _fetch_group(world: World, group: Struct) -> None:
    for member in world.members[group.members : group.members + group.size]:
        if member.pending:
            _fetch_model(world.models[member.row])


@lean_kernel
def _is_full(world: World) -> bool:
    fill = world.fill[0]
    return max(fill.scored, fill.transitions) + fill.headroom > len(world.scored)


@lean_kernel
def _note_arrival(group: Struct, slot: int, now: int) -> None:
    if slot == group.newest:
        group.spread = max(group.spread, now - group.arrival)
    elif slot > group.newest:
        group.newest = slot
        group.spread *= _SPREAD_KEPT
    group.arrival = now


@lean_kernel
def _observe(model: Struct, info: Struct, plan: Struct, interval: Struct, when: Struct) -> None:
    if not info.points:
        info.first_time = interval.time
    info.points += 1
    now = model.now
    now.time, now.rate, now.capacity = interval.time, interval.rate, info.capacity_in_force
    now.slot, now.muted, now.shut = interval.slot, when.muted, info.admin == DOWN
    now.down = info.oper == DOWN and info.was_up
    now.has_status = info.admin != UNKNOWN
    observe(model, plan, (interval.time + when.offset) / 1000, when.holiday)


@lean_kernel
def _consult_extras(world: World, info: Struct, model: Struct) -> None:
    if model.now.modelled and model.now.learning:
        if info.particles != NONE:
            judge_by_particles(world.particles[info.particles], model, world.plans[info.plan])
        if info.pair != NONE:
            judge_pair(world.pairs[info.pair], model, world.plans[info.plan], info.packets)


@lean_kernel
def _earliest(world: World, group: Struct) -> int:
    slot = group.newest
    for seat in range(group.size):
        member = world.members[group.members + seat]
        if member.pending:
            slot = min(slot, member.slot)
    return slot


@lean_kernel
def _close(world: World, group: Struct, slot: int) -> None:
    members = world.members[group.members : group.members + group.size]
    present = 0
    for member in members:
        member.present = member.pending and member.slot == slot
        present += member.present
    # A link whose clock runs ahead closes its own intervals, and must not make all the others late.
    if 2 * present >= group.awaited:
        group.closed = max(group.closed, slot)
    group.waiting -= present
    cells = world.cells[group.cells : group.cells + 2 * group.seats * group.seats]
    flows = world.flows[group.flows : group.flows + group.flow_count]
    hops = world.hops[group.hops : group.hops + group.hop_count]
    commotion = _krige(world, group, members, cells, present)
    if commotion >= 0 and len(flows):
        plan = world.plans[world.info[members[_first_present(members)].row].plan]
        if plan.uses[FLOW]:
            watch(group.network, members, world.models, plan, cells, group.seats, flows, hops, world.work)
    first = world.fill[0].transitions
    for member in members:
        if member.present:
            model, plan = world.models[member.row], world.plans[world.info[member.row].plan]
            conclude(model, plan, member.explained, max(commotion, 0.0))
    for member in members:
        if member.present:
            member.pending = False
            _finish(world, member.row)
        elif member.awaited and not member.pending and slot - member.slot >= _ABSENT_AFTER:
            member.awaited = False
            group.awaited -= 1
    for transition in world.transitions[first : world.fill[0].transitions]:
        info, transition.closing = world.info[transition.row], first
        plan = world.plans[info.plan]
        investigate(transition, info.seat, members, world.models, plan, cells, group.seats, flows, hops, world.work)


@lean_kernel
def _first_present(members: Structs) -> int:
    seat = 0
    while not members[seat].present:
        seat += 1
    return seat


@lean_kernel
def _krige(world: World, group: Struct, members: Structs, cells: Floats, present: int) -> float:
    """Let the links explain one another, and return how unsettled the group is as a whole; -1 if too few are in."""
    heard = jumping = 0
    for member in members:
        member.deviation = member.explained = np.nan
        if member.present:
            model, plan = world.models[member.row], world.plans[world.info[member.row].plan]
            if model.now.modelled and plan.uses[KRIGING]:
                member.deviation, member.learning = model.now.deviation + model.carry, teaches_network(model, plan)
                member.troubled = model.episode.active
                heard += 1
                jumping += max(model.own.excess[JUMP, 0], model.own.excess[JUMP, 1]) > 0
    if heard < 2 or 2 * present < group.awaited:
        return -1.0
    network.krige(members, cells, group.seats, world.work)
    network.learn(group.network, members, cells, group.seats, group.step / 1000, world.work)
    return network.commotion(group.network, jumping, heard)


@lean_kernel
def _finish(world: World, row: int) -> None:
    model, info, fill = world.models[row], world.info[row], world.fill[0]
    plan = world.plans[info.plan]
    change = follow(model, plan)
    if change != NOTHING or wants_review(model.episode, plan) or wants_reminder(model.episode):
        describe(world.transitions[fill.transitions], row, change, model.episode, model.now, plan)
        world.transitions[fill.transitions].closing = fill.transitions
        fill.transitions += 1
    change = follow_saturation(model, plan)
    if change != NOTHING:
        describe(world.transitions[fill.transitions], row, change, model.full, model.now, plan)
        world.transitions[fill.transitions].closing = fill.transitions
        fill.transitions += 1
    info.final = True
    _publish(model.now, world.latest[row])
    world.scored[fill.scored] = world.latest[row]
    fill.scored += 1


@lean_kernel
def _publish(now: Struct, scored: Struct) -> None:
    scored.time, scored.rate, scored.score = now.time, now.rate, now.score
    scored.expected, scored.lower, scored.upper = now.expected, now.lower, now.upper
    scored.seasonal, scored.kriging, scored.ewma = now.detectors[SEASONAL], now.detectors[KRIGING], now.detectors[EWMA]
    scored.changefinder, scored.record = now.detectors[CHANGEFINDER], now.detectors[RECORD]
    scored.flow, scored.particle = now.detectors[FLOW], now.detectors[PARTICLE]
    scored.trend, scored.weekly, scored.daily = now.trend, now.weekly, now.daily
    scored.chart, scored.chart_limit, scored.hurst = now.chart, now.chart_limit, now.hurst
