"""The time as a receiver has it. Alertmanager ends an alert by its own clock, whatever ours has done."""

from contextlib import suppress
from email.utils import parsedate_to_datetime

from linkdrift.model.clock import wall_clock
from linkdrift.model.times import SECOND
from linkdrift.store import clocks

_TOLERANCE = 5 * SECOND  # a Date has whole seconds, and takes time to arrive
_OWN_OFFSET = wall_clock() - clocks.monotonic()  # at the start, so that no later step is in it


class ReceiverClock:
    """Until the receiver has answered, it is taken to have the time that this process began with."""

    def __init__(self) -> None:
        self.offset = _OWN_OFFSET  # its time less the monotonic clock's

    def observe(self, date: str) -> None:
        """Take the `Date` header of an answer that has just come."""
        with suppress(ValueError, OverflowError):
            offset = int(parsedate_to_datetime(date).timestamp() * SECOND) - clocks.monotonic()
            if abs(offset - self.offset) > _TOLERANCE:
                self.offset = offset
