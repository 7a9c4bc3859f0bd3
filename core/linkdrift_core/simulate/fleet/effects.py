"""The few things that can be wrong, of which all faults are made."""

from enum import Enum, auto
from typing import NamedTuple


class Change(Enum):
    # Of cables.
    CUT = auto()
    SHUT = auto()  # by the operator, at the end `side`
    SLOW = auto()  # they run at `size` times their speed
    SKEW = auto()  # they weigh `size` times as much in their trunk
    LEAK = auto()  # a share `size` of what `side` sends vanishes, and nothing counts it
    CORRUPT = auto()  # or arrives with errors
    # Of trunks.
    WITHDRAW = auto()  # they stay up, and routing avoids them
    BLACKHOLE = auto()  # they stay up and in use, and the sessions over them die
    POLICE = auto()  # `side` sends no more than `size` bits a second
    # Of demands.
    SCALE = auto()  # by `size`
    RAMP = auto()  # by a factor that grows from 1 to `size`
    FLOOD = auto()  # `size` small packets a second are added to each
    # Of devices.
    DROP = auto()  # a share `size` of what they should forward vanishes
    POWER_OFF = auto()  # their counters and uptime begin again afterwards
    UNPOLLED = auto()
    CLEAR = auto()  # their counters begin again at `start`


class Effect(NamedTuple):
    change: Change
    targets: tuple[int, ...]  # the numbers of cables, trunks, demands or devices
    start: int
    stop: int
    size: float = 0.0
    side: int = 0
