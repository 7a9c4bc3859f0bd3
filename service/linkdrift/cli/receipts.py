"""What `detect` and `push` say of a file's points."""

from linkdrift.cli.output import note
from linkdrift.model.batch import Batch
from linkdrift.model.errors import InputError
from linkdrift.model.receipt import Receipt
from linkdrift.model.text import counted
from linkdrift.model.times import format_time

_MAX_CAUSES = 10


def report(batch: Batch, receipt: Receipt, notes: list[str]) -> None:
    """Say what was assumed and what was rejected. If everything was rejected, raise `InputError` instead."""
    causes = [
        f"{counted(count, 'point')} rejected, first {_point_name(batch, first)}: {reason}"
        for reason, count, first in receipt.commonest_rejections(_MAX_CAUSES)
    ]
    if causes and not (receipt.accepted or receipt.duplicate or receipt.late):
        raise InputError(f"no point could be used: {causes[0]}")
    for line in notes + causes:
        note(line)


def totals(receipt: Receipt) -> str:
    return (
        f"{receipt.accepted:,} accepted, {receipt.duplicate:,} duplicate, {receipt.late:,} late, "
        f"{len(receipt.rejected):,} rejected"
    )


def _point_name(batch: Batch, index: int) -> str:
    point = batch.points[index]
    return f"{batch.links[point['series']]} at {format_time(point['time'])}"
