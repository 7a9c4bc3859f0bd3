"""What devices say about their interfaces: speed, and whether each is enabled and up."""

import numpy as np

from linkdrift.engine.series.tables import DOWN, UP
from linkdrift.model.batch import Kind
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.jit import kernel

FIRST_FACT = int(Kind.CAPACITY)
_CAPACITY, _ADMIN_UP, _OPER_UP = int(Kind.CAPACITY), int(Kind.ADMIN_UP), int(Kind.OPER_UP)


@kernel
def take_facts(info: Structs, grid: Structs, rows: Ints, points: Structs, start: int) -> int:
    """Apply the facts from `start` on, and return where the measurements before must be scored first.

    A fact is to take effect at its place in the stream, however that was cut into batches. Most change nothing, and
    most of the rest are about series with no interval yet, so a batch is seldom cut.
    """
    first_seen = dict()  # noqa: C408 - numba infers the types of dict() alone
    for i in range(start, len(points)):
        point, row = points[i], rows[i]
        if point.kind < FIRST_FACT:
            if grid[row].readings == 0 and row not in first_seen:
                first_seen[row] = point.time
        elif _is_news(info[row], point):
            if i > start and (grid[row].readings > 0 or first_seen.get(row, point.time) < point.time):
                return i
            _record(info[row], grid[row], point)
    return len(points)


@kernel
def _is_news(info: Struct, point: Struct) -> bool:
    if point.time < info.newest or not 0 <= point.value < 1e18:
        return False
    status = UP if point.value else DOWN
    if point.kind == _CAPACITY:
        return info.capacity != np.float32(point.value / 8)
    return (point.kind == _ADMIN_UP and info.admin != status) or (point.kind == _OPER_UP and info.oper != status)


@kernel
def _record(info: Struct, grid: Struct, point: Struct) -> None:
    if point.kind == _CAPACITY:
        info.capacity = point.value / 8
        if not info.capacity_fixed:
            grid.capacity = info.capacity_in_force = info.capacity
    elif point.kind == _ADMIN_UP:
        info.admin = UP if point.value else DOWN
        info.was_up &= info.admin == UP
    else:
        info.oper = UP if point.value else DOWN
        info.was_up |= info.oper == UP and info.admin != DOWN
