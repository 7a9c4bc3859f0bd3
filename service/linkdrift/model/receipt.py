"""The answer to a batch."""

import msgspec


class Receipt(msgspec.Struct):
    """What became of a batch's points. `rejected` pairs an index into them with the reason."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0
    rejected: list[tuple[int, str]] = []
