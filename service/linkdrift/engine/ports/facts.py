"""What devices say about their interfaces: speed, and whether each is enabled and up."""

import numpy as np

from linkdrift.model.batch import Kind
from linkdrift_core.arrays import Ints, Struct, Structs
from linkdrift_core.detection.tables import PortStatus
from linkdrift_core.jit import kernel

FIRST_FACT = int(Kind.CAPACITY)
_CAPACITY, _ADMIN_UP, _OPER_UP = int(Kind.CAPACITY), int(Kind.ADMIN_UP), int(Kind.OPER_UP)


@kernel
def take_facts(tables: tuple[Structs, Structs, Structs], rows: Ints, points: Structs, start: int) -> int:
    """Apply the facts from `start` on, and return where the measurements before must be scored first.

    The tables are the registry's `info`, `setups` and `grid`.
    A fact is to take effect at its place in the stream, however that was cut into batches. Most change nothing, and
    most of the rest are about series with no interval yet, so a batch is seldom cut.
    """
    info, setups, grid = tables
    first_seen = dict()  # noqa: C408 - numba infers the types of dict() alone
    for i in range(start, len(points)):
        point, row = points[i], rows[i]
        if point.kind < FIRST_FACT:
            if grid[row].readings == 0 and row not in first_seen:
                first_seen[row] = point.time
        elif _is_news(info[row], setups[row], point):
            if i > start and (grid[row].readings > 0 or first_seen.get(row, point.time) < point.time):
                return i
            _apply(info[row], setups[row], grid[row], point)
    return len(points)


@kernel
def _is_news(info: Struct, setup: Struct, point: Struct) -> bool:
    if point.time < info.newest or not 0 <= point.value < 1e18:
        return False
    status = PortStatus.UP if point.value else PortStatus.DOWN
    if point.kind == _CAPACITY:
        return info.capacity != np.float32(point.value / 8)
    return (point.kind == _ADMIN_UP and setup.admin != status) or (point.kind == _OPER_UP and setup.oper != status)


@kernel
def _apply(info: Struct, setup: Struct, grid: Struct, point: Struct) -> None:
    if point.kind == _CAPACITY:
        info.capacity = point.value / 8
        if not info.capacity_fixed:
            grid.capacity = setup.capacity = info.capacity
    elif point.kind == _ADMIN_UP:
        setup.admin = PortStatus.UP if point.value else PortStatus.DOWN
        setup.was_up &= setup.admin == PortStatus.UP
    else:
        setup.oper = PortStatus.UP if point.value else PortStatus.DOWN
        setup.was_up |= setup.oper == PortStatus.UP and setup.admin != PortStatus.DOWN
