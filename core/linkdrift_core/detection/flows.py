"""Which flow would explain a change that several links saw.

With P the links' precision matrix and r their changes, a flow whose path is the column a has the matched statistic
`aᵀPr / √(aᵀPa)`, and the size `aᵀPr / aᵀPa`.
"""

import math
from typing import Any

import numpy as np

from linkdrift_core.arrays import Floats, Struct, Structs
from linkdrift_core.calibration import TAILS, step_tail, tail_gain
from linkdrift_core.detection.channel import before_change, since_change
from linkdrift_core.detection.network import apply_precision, has_say, precision_at, scale_of, take_out_absent
from linkdrift_core.detection.reading import DOWN, SHORT, UP
from linkdrift_core.jit import lean_kernel

SUSPECTS = 3

_BEATS_LINKS = 1.15  # a fault of one link gives every flow across it a high statistic, but not a higher one
_SETTLED = 200  # intervals
_LEAST_EXCESS = 0.4

FLOW = np.dtype([("first", "<i4"), ("last", "<i4"), ("tails", TAILS)], align=True)  # `first` and `last` bound its hops
HOP = np.dtype([("seat", "<i4"), ("share", "<f4")], align=True)
VERDICT = np.dtype(
    [
        ("flows", "<i4", SUSPECTS),  # the likeliest first; -1 for none
        ("changes", "<f4", SUSPECTS),
        ("scores", "<f4", SUSPECTS),
        ("alone", "<f4"),  # the same statistic for a change in the link alone
    ],
    align=True,
)


def lay_routes(matrix: Any) -> tuple[Structs, Structs]:
    """The flows and hops of a routing matrix in compressed columns."""
    flows, hops = np.zeros(matrix.shape[1], FLOW), np.zeros(matrix.nnz, HOP)
    flows["first"], flows["last"] = matrix.indptr[:-1], matrix.indptr[1:]
    for side in ("up", "down"):
        flows["tails"][side] = 2.5, 1.0
    hops["seat"], hops["share"] = matrix.indices, matrix.data
    return flows, hops


@lean_kernel
def acquit(verdict: Struct) -> None:
    verdict.alone = 0.0
    for place in range(SUSPECTS):
        verdict.flows[place], verdict.changes[place], verdict.scores[place] = -1, 0.0, 0.0


@lean_kernel
def accuse(
    verdict: Struct,
    seat: int,
    sign: int,
    scale: int,
    members: Structs,
    links: Structs,
    plan: Struct,
    cells: Floats,
    seats: int,
    flows: Structs,
    hops: Structs,
    work: Floats,
) -> None:
    """Rank the flows through one link by how well each fits the change that this time scale of the channels saw."""
    n, count = len(members), _whiten(scale, members, links, plan, cells, seats, work)
    pull, sharpness, per_rate, taken = work[:n], work[n : 2 * n], work[3 * n : 4 * n], work[6 * n :]
    acquit(verdict)
    verdict.alone = sign * pull[seat] / math.sqrt(sharpness[seat])
    for number in range(len(flows)):
        path = hops[flows[number].first : flows[number].last]
        crosses = False
        for hop in path:
            crosses |= hop.seat == seat
        if crosses:
            fit, norm = _match(path, per_rate, pull, cells, seats, taken, count)
            if norm > 0:
                _rank(verdict, number, fit / norm, sign * fit / math.sqrt(norm))


@lean_kernel
def watch(
    network: Struct,
    members: Structs,
    links: Structs,
    plan: Struct,
    cells: Floats,
    seats: int,
    flows: Structs,
    hops: Structs,
    work: Floats,
) -> None:
    """Chart every flow against its own past, and hand the strangest to the link on its path that changed most.

    A long flow hides from kriging, since each of its links explains the others.
    """
    n, count = len(members), _whiten(SHORT, members, links, plan, cells, seats, work)
    pull, sharpness, per_rate, taken = work[:n], work[n : 2 * n], work[3 * n : 4 * n], work[6 * n :]
    change, alone = work[2 * n : 3 * n], work[4 * n : 5 * n]
    for seat in range(n):
        alone[seat] = abs(pull[seat]) / math.sqrt(sharpness[seat])
    gain, strangest, most, sign = tail_gain(network.intervals, plan.tail_gain), -1, 0.0, 1
    for number in range(len(flows)):
        flow = flows[number]
        path = hops[flow.first : flow.last]
        if len(path) < 2:
            continue
        fit, norm = _match(path, per_rate, pull, cells, seats, taken, count)
        rival = 0.0
        for hop in path:
            rival = max(rival, alone[hop.seat] if hop.seat < n else 0.0)
        matched = fit / math.sqrt(norm) if norm > 0 else 0.0
        matched = matched if abs(matched) > _BEATS_LINKS * rival else min(max(matched, -1.0), 1.0)
        rise = step_tail(flow.tails.up, matched, gain, _LEAST_EXCESS)
        fall = step_tail(flow.tails.down, -matched, gain, _LEAST_EXCESS)
        if max(rise, fall) > most:
            strangest, most, sign = number, max(rise, fall), 1 if rise > fall else -1
    if strangest < 0 or network.intervals < _SETTLED:
        return
    lead, largest = -1, 0.0
    for hop in hops[flows[strangest].first : flows[strangest].last]:
        if hop.seat < n and sign * change[hop.seat] > largest:
            lead, largest = hop.seat, sign * change[hop.seat]
    if lead >= 0:
        link = links[members[lead].row]
        link.flow, link.flow_side = most, UP if sign > 0 else DOWN


@lean_kernel
def _whiten(scale: int, members: Structs, links: Structs, plan: Struct, cells: Floats, seats: int, work: Floats) -> int:
    """Fill `work` with the links' changes and P times them, less the absent links; return how many those are."""
    n = len(members)
    pull, sharpness, change, per_rate = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 4 * n]
    for seat in range(n):
        change[seat] = per_rate[seat] = 0.0
        if has_say(members[seat]):
            link = links[members[seat].row]
            before = before_change(link.own, plan, scale)
            # Flows add up in rates, not in their logarithms.
            change[seat] = math.expm1(since_change(link.own, plan, scale) - before) / scale_of(members[seat])
            per_rate[seat] = math.exp(link.now.deviation - link.now.value - before) / scale_of(members[seat])
    apply_precision(cells, seats, change, pull, sharpness)
    return take_out_absent(members, cells, seats, pull, sharpness, work[6 * n :])


@lean_kernel
def _match(
    path: Structs, per_rate: Floats, pull: Floats, cells: Floats, seats: int, taken: Floats, count: int
) -> tuple[float, float]:
    n, fit, norm = len(pull), 0.0, 0.0
    for hop in path:
        if hop.seat < n:
            entry, row = hop.share * per_rate[hop.seat], cells[precision_at(seats, hop.seat) :]
            fit += entry * pull[hop.seat]
            norm += entry * entry
            for other in path:
                if other.seat < n:
                    norm += entry * row[other.seat] * other.share * per_rate[other.seat]
    for earlier in range(count):
        overlap = 0.0
        for hop in path:
            if hop.seat < n:
                overlap += hop.share * per_rate[hop.seat] * taken[earlier * n + hop.seat]
        norm -= overlap * overlap
    return fit, norm


@lean_kernel
def _rank(verdict: Struct, flow: int, change: float, score: float) -> None:
    for place in range(SUSPECTS):
        if score > verdict.scores[place]:
            verdict.flows[place], flow = flow, verdict.flows[place]
            verdict.changes[place], change = change, verdict.changes[place]
            verdict.scores[place], score = score, verdict.scores[place]
