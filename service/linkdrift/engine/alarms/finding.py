"""What a check of a port, a device or a cable has to say."""

from typing import NamedTuple

from linkdrift.model.kinds import AlarmKind, EndReason

DEVICE_LOSS = "device_loss"  # a topic


class Finding(NamedTuple):
    """Those of one topic and subject are one alarm, from the first until one that ends it."""

    topic: str
    subject: str
    time: int
    kind: AlarmKind
    links: tuple[str, ...]  # the likeliest culprit first
    metric: str
    phrase: str  # what is wrong, as a clause
    detail: str = ""
    critical: bool = False
    size: float = 1.0  # as a multiple of the least that is told
    rate: float | None = None
    expected: float | None = None
    lost: float | None = None  # bytes a second
    began: int = 0  # its trouble did, at the earliest; it takes over the alarms that were raised for it since
    ports: tuple[str, ...] = ()  # whose own episodes it accounts for


class Ending(NamedTuple):
    topic: str
    subject: str
    time: int
    reason: EndReason = EndReason.RECOVERED
