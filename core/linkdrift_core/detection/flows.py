"""Which flow would explain a change that several links saw.

With P the links' precision matrix and r their changes, a flow whose path is the column a has the matched statistic
`aᵀPr / √(aᵀPa)`, and the size `aᵀPr / aᵀPa`.
"""

import math
from typing import Any

import numpy as np

from linkdrift_core._arrays import Floats, Record, Records
from linkdrift_core._jit import lean_kernel
from linkdrift_core.detection.channel import before_change, since_change
from linkdrift_core.detection.network import apply_precision, has_say, precision_at, scale_of, take_out

SUSPECTS = 3

FLOW = np.dtype([("first", "<i4"), ("last", "<i4")], align=True)  # its run of hops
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


def lay_routes(matrix: Any) -> tuple[Records, Records]:
    """The flows and hops of a routing matrix in compressed columns."""
    flows, hops = np.zeros(matrix.shape[1], FLOW), np.zeros(matrix.nnz, HOP)
    flows["first"], flows["last"] = matrix.indptr[:-1], matrix.indptr[1:]
    hops["seat"], hops["share"] = matrix.indices, matrix.data
    return flows, hops


@lean_kernel
def acquit(verdict: Record) -> None:
    verdict.alone = 0.0
    for place in range(SUSPECTS):
        verdict.flows[place], verdict.changes[place], verdict.scores[place] = -1, 0.0, 0.0


@lean_kernel
def accuse(
    verdict: Record,
    seat: int,
    sign: int,
    scale: int,
    members: Records,
    links: Records,
    plan: Record,
    cells: Floats,
    seats: int,
    flows: Records,
    hops: Records,
    work: Floats,
) -> None:
    """Rank the flows through one link by how well each fits the change that this time scale of the channels saw."""
    n = len(members)
    pull, sharpness, change, per_rate = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 4 * n]
    taken = work[6 * n :]
    for other in range(n):
        change[other] = per_rate[other] = 0.0
        if has_say(members[other]):
            link = links[members[other].row]
            before = before_change(link.own, plan, scale)
            # Flows add up in rates, not in their logarithms.
            change[other] = math.expm1(since_change(link.own, plan, scale) - before) / scale_of(members[other])
            per_rate[other] = math.exp(link.now.deviation - link.now.value - before) / scale_of(members[other])
    apply_precision(cells, seats, change, pull, sharpness)
    count = 0
    for other in range(n):
        if members[other].seen and not has_say(members[other]):
            take_out(cells, seats, other, 0.0, pull, sharpness, taken, count)
            count += 1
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
def _match(
    path: Records, per_rate: Floats, pull: Floats, cells: Floats, seats: int, taken: Floats, count: int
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
def _rank(verdict: Record, flow: int, change: float, score: float) -> None:
    for place in range(SUSPECTS):
        if score > verdict.scores[place]:
            verdict.flows[place], flow = flow, verdict.flows[place]
            verdict.changes[place], change = change, verdict.changes[place]
            verdict.scores[place], score = score, verdict.scores[place]
