"""What the compiled loop tells the alarms about a change in one series' episode."""

import numpy as np

from linkdrift.engine.series.tables import NONE
from linkdrift.model.times import HOUR
from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.detection.episodes import ENDED, OUTAGE, PORT_DOWN, RAISED, SATURATION, SHIFT
from linkdrift_core.detection.flows import VERDICT, accuse, acquit
from linkdrift_core.detection.network import correlation, has_say
from linkdrift_core.detection.reading import DRIFT, JUMP, SHORT
from linkdrift_core.jit import lean_kernel

_AGREES = 1.0  # a detector within this of the threshold backs the alarm
_SHARED = 0.5  # links that are correlated this much carry the same traffic
_REMINDER = 6  # points
_SHAKEN = 2.0  # usual innovations
_AFTERSHOCKS = 12 * HOUR
_TOGETHER = 4  # intervals within which their trouble must have begun

TRANSITION = np.dtype(
    [
        ("closing", "<i8"),  # the same for those that one closing of one group brought about
        ("time", "<i8"),
        ("rate", "<f8"),
        ("expected", "<f4"),  # for saturation, the capacity
        ("score", "<f4"),
        ("row", "<i4"),
        ("companion", "<i4"),  # the row of a link that shares its traffic and its trouble
        ("verdict", VERDICT),
        ("agreeing", "u1"),  # a bit for each detector
        ("change", "u1"),
        ("kind", "u1"),
        ("reason", "u1"),
        ("side", "u1"),
        ("critical", "?"),
    ],
    align=True,
)


@lean_kernel
def wants_review(episode: Struct, plan: Struct) -> bool:
    """A few points after a jump, their mean tells the guilty flow better than the jump did."""
    return episode.active and episode.evidence == JUMP and episode.points == plan.short and not episode.calm


@lean_kernel
def wants_reminder(episode: Struct) -> bool:
    """Critical trouble speaks up now and then, in case the alarm that it joined has lost its first link."""
    return episode.active and episode.critical and episode.grave > 0 and episode.points % _REMINDER == 0


@lean_kernel
def describe(transition: Struct, row: int, change: int, episode: Struct, now: Struct, plan: Struct) -> None:
    transition.row, transition.change, transition.companion = row, change, NONE
    transition.time, transition.rate, transition.score = now.time, now.rate, episode.score
    transition.expected = now.capacity if episode.kind == SATURATION else now.expected
    transition.kind, transition.reason = episode.kind, episode.reason
    transition.side, transition.critical = episode.side, episode.critical
    acquit(transition.verdict)
    transition.agreeing = best = 0
    for detector in range(len(now.detectors)):
        if now.detectors[detector] > plan.threshold - _AGREES:
            transition.agreeing |= 1 << detector
        if now.detectors[detector] > now.detectors[best] or np.isnan(now.detectors[best]):
            best = detector
    if not np.isnan(now.detectors[best]):
        transition.agreeing |= 1 << best


@lean_kernel
def investigate(
    transition: Struct,
    seat: int,
    members: Structs,
    links: Structs,
    plan: Struct,
    cells: Floats,
    seats: int,
    flows: Structs,
    hops: Structs,
    work: Floats,
) -> None:
    """Add what the group knows: which other link is in the same trouble, and which flows would explain it."""
    episode = links[transition.row].episode
    if transition.change == ENDED or transition.kind == SATURATION:
        return
    raised, reviewed = transition.change == RAISED, wants_review(episode, plan)
    if raised:
        transition.companion = _companion(episode, seat, members, links, plan, cells, seats)
    if not len(flows):
        return
    if raised and transition.kind in (OUTAGE, PORT_DOWN):
        _mark_the_shaken(episode, seat, members, links)
    elif (raised or reviewed) and transition.kind <= SHIFT and episode.evidence <= DRIFT and has_say(members[seat]):
        scale, sign = SHORT if reviewed else episode.evidence, 1 - 2 * episode.side
        accuse(transition.verdict, seat, sign, scale, members, links, plan, cells, seats, flows, hops, work)


@lean_kernel
def _mark_the_shaken(episode: Struct, seat: int, members: Structs, links: Structs) -> None:
    """A link that moved when another failed may be noticed only later, and is then part of the same incident."""
    for member in members:
        if has_say(member):
            channel = links[member.row].own
            if abs(channel.innovation) > _SHAKEN * channel.usual_size:
                member.shaken_by, member.shaken_at = seat + 1, episode.start


@lean_kernel
def _companion(
    episode: Struct, seat: int, members: Structs, links: Structs, plan: Struct, cells: Floats, seats: int
) -> int:
    member = members[seat]
    failed = members[member.shaken_by - 1].row if member.shaken_by else NONE
    if failed != NONE and episode.start - member.shaken_at < _AFTERSHOCKS:
        failure = links[failed].episode
        if failure.active and failure.start == member.shaken_at:
            return failed
    found, most = NONE, _SHARED
    for other in range(len(members)):
        if other != seat and members[other].seen:
            theirs = links[members[other].row].episode
            recent = episode.start - theirs.start <= _TOGETHER * plan.step * 1000
            if theirs.active and theirs.side == episode.side and recent:
                shared = correlation(members, cells, seats, seat, other)
                if shared > most:
                    found, most = members[other].row, shared
    return found
