"""What a decoder makes of one request."""

import msgspec

from linkdrift.ingest.limits import Limits
from linkdrift.model.batch import Batch
from linkdrift.model.errors import LimitError
from linkdrift.model.receipt import Receipt
from linkdrift_core.arrays import Ints

MAX_COUNT = 2**64 - 1
# Times are clipped to this, which fits 64 bits and is still refused as a wrong clock.
FAR_TIME = 2**62
BAD_COUNT = "the counter is out of range: it must be a number from 0 to 2^64 - 1"


class Decoded(msgspec.Struct, frozen=True):
    batch: Batch
    origins: Ints  # for each point, the index of its row or sample in the request
    rejected: list[tuple[int, str]]  # by that index
    size: int  # rows or samples in the request
    ignored: int = 0  # samples of series that map to no link

    def receipt_for_request(self, receipt: Receipt) -> Receipt:
        """The engine's receipt for the batch, as one for the whole request."""
        if not (receipt.rejected or self.rejected):
            return receipt
        return Receipt.merge([(self.origins, receipt)], self.rejected)


def check_rows(count: int, limits: Limits) -> None:
    if count > limits.rows:
        raise LimitError(f"the request holds more than limits.rows, {limits.rows}: send smaller batches")


def name_fault(what: str, name: str, limits: Limits) -> str | None:
    """Why a text cannot name a link, a metric or a source."""
    if len(name) > limits.name_length:
        return f"the {what} is too long: limits.name_length is {limits.name_length}"
    try:
        name.encode()
    except UnicodeEncodeError:
        return f"the {what} is not valid Unicode"
    return None
