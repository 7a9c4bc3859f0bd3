"""Kriging: each link's deviation is predicted from the others', through a covariance that is learned as they go.

Plain leave-one-out kriging would let one link's fault into every neighbour's prediction. So the link that stands out
most is taken out first, by a rank-one update of the precision matrix, and so on while any stands out. Links that did
not report are taken out in the same way.
"""

import math

import numpy as np

from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.detection.channel import LEAST_SIZE
from linkdrift_core.jit import lean_kernel
from linkdrift_core.seasonal.online import DAY, HOUR

_STANDS_OUT = 4.0  # standard deviations
_MOST_CULPRITS = 8
_CLIP = 8.0  # in usual sizes. Bursts teach the most about which links share traffic, so the clip is wide.
_SHRINKAGE = 0.05
_RIDGE = 0.02
_MEMORY, _MOST_POINTS, _PRIOR_POINTS = 14 * DAY, 8000, 20
_SWING = 2 * HOUR  # the covariance is of what moves faster than this: slower swings give too few samples
_REFRESH = 48  # intervals between two inversions
_USUALLY_JUMPING, _FEW_LINKS = 0.25, 10  # the second keeps chance in a small group from counting
_COMMOTION, _COMMOTION_KEPT = 3.0, 0.7

NETWORK = np.dtype([("intervals", "<i8"), ("commotion", "<f8")], align=True)
MEMBER = np.dtype(
    [
        ("slot", "<i8"),
        ("row", "<i4"),
        ("seen", "<i4"),
        ("deviation", "<f4"),  # in; NaN where it has none
        ("explained", "<f4"),  # out; NaN where the others have nothing to say
        ("swing", "<f4"),
        ("size", "<f4"),  # the mean absolute deviation from the swing
        ("learned", "<f4"),  # the share of its covariances that data have filled, from 0 to 1
        ("shaken_by", "<i4"),  # one more than the seat whose failure it last jumped with
        ("shaken_at", "<i8"),
        ("learning", "?"),
        ("troubled", "?"),  # it has an open episode, and so no say in the others' predictions
        ("pending", "?"),
        ("awaited", "?"),
        ("present", "?"),
    ],
    align=True,
)


def cells_needed(seats: int) -> int:
    """A covariance matrix, and its inverse less the identity, so that all zeros is a valid start."""
    return 2 * seats * seats


def work_needed(seats: int) -> int:
    return seats * (seats + _MOST_CULPRITS + 6)


def move_members(old: Floats, old_seats: int, new: Floats, seats: int) -> None:
    new.reshape(2, seats, seats)[:, :old_seats, :old_seats] = old.reshape(2, old_seats, old_seats)


def vacate(cells: Floats, seats: int, seat: int) -> None:
    covariance, precision = cells.reshape(2, seats, seats)
    column = precision[seat].copy()
    precision -= np.outer(column, column) / (1 + column[seat])
    for matrix in (covariance, precision):
        matrix[seat, :] = matrix[:, seat] = 0


@lean_kernel
def scale_of(member: Struct) -> float:
    return member.size + LEAST_SIZE


@lean_kernel
def krige(members: Structs, cells: Floats, seats: int, work: Floats) -> None:
    """Set each member's `explained`."""
    n = len(members)
    pull, sharpness, level = work[:n], work[n : 2 * n], work[2 * n : 3 * n]
    taken = work[6 * n :]
    absent = 0
    for seat in range(n):
        member = members[seat]
        member.explained = np.nan
        level[seat] = member.deviation / scale_of(member) if has_say(member) else 0.0
        absent += member.seen > 0 and not has_say(member)
    if 2 * absent > n:
        return
    apply_precision(cells, seats, level, pull, sharpness)
    count = take_out_absent(members, cells, seats, pull, sharpness, taken)
    for seat in range(n):
        if members[seat].troubled and has_say(members[seat]) and 2 * count < n:
            members[seat].explained = (level[seat] - pull[seat] / sharpness[seat]) * scale_of(members[seat])
            take_out(cells, seats, seat, 0.0, pull, sharpness, taken, count)
            count += 1
    for _ in range(_MOST_CULPRITS):
        worst, most = -1, _STANDS_OUT**2
        for seat in range(n):
            if (
                pull[seat] ** 2 > most * sharpness[seat]
                and has_say(members[seat])
                and math.isnan(members[seat].explained)
            ):
                worst, most = seat, pull[seat] ** 2 / sharpness[seat]
        if worst < 0:
            break
        members[worst].explained = (level[worst] - pull[worst] / sharpness[worst]) * scale_of(members[worst])
        # Its variance is raised to fit what it shows, so that its say fades as it strays, with no sudden switch.
        take_out(cells, seats, worst, sharpness[worst] / (most - 1), pull, sharpness, taken, count)
        count += 1
    for seat in range(n):
        member = members[seat]
        if has_say(member) and math.isnan(member.explained):
            member.explained = (level[seat] - pull[seat] / sharpness[seat]) * scale_of(member)


@lean_kernel
def commotion(network: Struct, jumping: int, heard: int) -> float:
    """Above zero while an unusual share of the links jump at once, which kriging cannot sort out."""
    unrest = _COMMOTION * (jumping / (heard + _FEW_LINKS) - _USUALLY_JUMPING)
    network.commotion = max(unrest, _COMMOTION_KEPT * network.commotion)
    return network.commotion


@lean_kernel
def has_say(member: Struct) -> bool:
    return member.seen > 0 and member.deviation == member.deviation


@lean_kernel
def apply_precision(cells: Floats, seats: int, level: Floats, pull: Floats, sharpness: Floats) -> None:
    """`pull = P · level`, and `sharpness` the diagonal of P. A link's kriging residual is their ratio."""
    n = len(level)
    for seat in range(n):
        row = cells[precision_at(seats, seat) :]
        total = level[seat]
        for other in range(n):
            total += row[other] * level[other]
        pull[seat], sharpness[seat] = total, 1 + row[seat]


@lean_kernel
def precision_at(seats: int, seat: int) -> int:
    """Where a link's row of the precision matrix, less the identity, starts in the cells."""
    return (seats + seat) * seats


@lean_kernel
def take_out_absent(members: Structs, cells: Floats, seats: int, pull: Floats, sharpness: Floats, taken: Floats) -> int:
    count = 0
    for seat in range(len(members)):
        if members[seat].seen and not has_say(members[seat]):
            take_out(cells, seats, seat, 0.0, pull, sharpness, taken, count)
            count += 1
    return count


@lean_kernel
def take_out(
    cells: Floats, seats: int, seat: int, trust: float, pull: Floats, sharpness: Floats, taken: Floats, count: int
) -> None:
    """Add `1 / trust` to a link's variance. P loses the outer product of a vector, which goes into `taken`."""
    n = len(pull)
    vector, row = taken[count * n : (count + 1) * n], cells[precision_at(seats, seat) :]
    for other in range(n):
        vector[other] = row[other]
    vector[seat] += 1
    for earlier in range(count):
        previous = taken[earlier * n : (earlier + 1) * n]
        overlap = previous[seat]
        for other in range(n):
            vector[other] -= overlap * previous[other]
    norm = 1 / math.sqrt(sharpness[seat] + trust)
    share = pull[seat] * norm
    for other in range(n):
        vector[other] *= norm
        pull[other] -= vector[other] * share
        sharpness[other] = max(sharpness[other] - vector[other] ** 2, 1e-9)


@lean_kernel
def learn(network: Struct, members: Structs, cells: Floats, seats: int, step: float, work: Floats) -> None:
    n = len(members)
    network.intervals += 1
    least = min(max(step / _MEMORY, 1 / _MOST_POINTS), 1 / (8 * n))
    gain = max(1 / (network.intervals + _PRIOR_POINTS), least)
    moves = work[:n]
    for seat in range(n):
        member, moves[seat] = members[seat], 0.0
        if member.learning and not member.troubled and member.deviation == member.deviation:
            member.seen = min(member.seen + 1, _MOST_POINTS)
            move = member.deviation - member.swing if member.seen > 1 else 0.0
            member.swing += max(1 / member.seen, min(step / _SWING, 0.3), 0.01) * (member.deviation - member.swing)
            most = abs(move) if member.seen < 12 else min(abs(move), 5 * scale_of(member))
            member.size += max(1 / member.seen, 2 * least) * (most - member.size)
            moves[seat] = min(max(move / scale_of(member), -_CLIP), _CLIP)
            member.learned += gain * (1 - member.learned)
        else:
            member.learned *= 1 - gain
    kept = np.float32(1 - gain)
    for seat in range(n):
        row, move = cells[seat * seats : seat * seats + seat + 1], np.float32(gain * moves[seat])
        for other in range(seat + 1):
            row[other] = kept * row[other] + move * np.float32(moves[other])
    if network.intervals % max(_REFRESH, n // 2) == 0:
        _invert(members, cells, seats, max(_SHRINKAGE, min(0.5 * n * gain, 1.0)), work)


@lean_kernel
def _invert(members: Structs, cells: Floats, seats: int, shrinkage: float, work: Floats) -> None:
    """Gauss-Jordan, which needs no pivoting on a positive definite matrix."""
    n = len(members)
    for seat in range(n):
        for other in range(seat):
            work[seat * n + other] = work[other * n + seat] = (1 - shrinkage) * cells[seat * seats + other]
        work[seat * n + seat] = cells[seat * seats + seat] + 1 - members[seat].learned + _RIDGE
    for seat in range(n):
        pivot_row = work[seat * n : (seat + 1) * n]
        inverse = 1 / pivot_row[seat]
        pivot_row[seat] = 1.0
        for column in range(n):
            pivot_row[column] *= inverse
        for other in range(n):
            if other != seat:
                row = work[other * n : (other + 1) * n]
                factor, row[seat] = row[seat], 0.0
                for column in range(n):
                    row[column] -= factor * pivot_row[column]
    for seat in range(n):
        stored = cells[precision_at(seats, seat) :]
        for other in range(n):
            stored[other] = work[seat * n + other] - (other == seat)


@lean_kernel
def correlation(members: Structs, cells: Floats, seats: int, first: int, second: int) -> float:
    product = 1.0
    for seat in (first, second):
        product *= cells[seat * seats + seat] + 1 - members[seat].learned + _RIDGE
    return cells[max(first, second) * seats + min(first, second)] / math.sqrt(product)
