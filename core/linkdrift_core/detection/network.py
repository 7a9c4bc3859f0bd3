"""Links judged together."""

import numpy as np

from linkdrift_core._arrays import Floats

NETWORK = np.dtype([("closes", "<i8")], align=True)
MEMBER = np.dtype([("slot", "<i8"), ("row", "<i4"), ("pending", "?"), ("awaited", "?"), ("present", "?")], align=True)


def cells_needed(seats: int) -> int:
    return seats * seats


def move_members(old: Floats, old_seats: int, new: Floats, seats: int) -> None:
    new.reshape(seats, seats)[:old_seats, :old_seats] = old.reshape(old_seats, old_seats)


def vacate(cells: Floats, seats: int, seat: int) -> None:
    matrix = cells.reshape(seats, seats)
    matrix[seat, :] = matrix[:, seat] = 0
