"""What an episode is, why it ended, and what a point did to it. The codes are stored, so new ones go at the end."""

from enum import IntEnum


class EpisodeKind(IntEnum):
    SPIKE = 0
    DROP = 1
    SHIFT = 2
    CHANGE = 3
    OUTAGE = 4
    DOWN = 5
    ERRORS = 6
    SATURATION = 7
    DRIFT = 8


class EpisodeEnd(IntEnum):
    RECOVERED = 0
    NEW_NORMAL = 1
    SHUT_DOWN = 2


class Development(IntEnum):
    NOTHING = 0
    RAISED = 1
    CHANGED = 2
    ENDED = 3
    TURNED = 4  # its traffic has come back, or gone again, and that is all
