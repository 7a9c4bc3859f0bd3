"""Sending batches to a service, as its own JSON."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from linkdrift.cli.feeding import Tally, part
from linkdrift.cli.remote import Answer, RefusedError, Remote
from linkdrift.model.batch import Batch, Kind
from linkdrift.model.times import SECOND

# About a megabyte of JSON, which holds up the service's live writes for only a moment.
_BATCH = 20_000


def push(service: Remote, batch: Batch, advance: Callable[[int], None]) -> Tally:
    """Send a batch in order, in smaller pieces if the service's limits ask for them."""
    tally, start, size = Tally(), 0, _BATCH
    while start < len(batch):
        piece = part(batch, start, start + size)
        try:
            answer = service.ask(
                "POST",
                "/api/v1/measurements",
                Answer,
                content=msgspec.json.encode(_document(piece)),
                headers={"Content-Type": "application/json"},
            )
        except RefusedError as refused:
            if refused.status != 413 or len(piece) == 1:
                raise
            size = len(piece) // 2
            continue
        tally.add(piece, answer.receipt())
        advance(len(piece))
        start += len(piece)
    return tally


def _document(batch: Batch) -> dict[str, Any]:
    """Columns where all the points are of one sort, and else rows, so that they arrive in the file's order."""
    points = batch.points
    series, times = points["series"].tolist(), (points["time"] / SECOND).tolist()
    counted = points["kind"] == Kind.COUNTER
    values = np.where(counted, points["count"].astype(object), points["value"].astype(object)).tolist()
    sorts = [
        {"metric": metric, "kind": Kind(point["kind"]).name.lower()} | ({"unit": "bits"} if point["bits"] else {})
        for metric, point in zip(batch.metrics, points[np.unique(series, return_index=True)[1]], strict=True)
    ]
    if all(sort == sorts[0] for sort in sorts):
        return sorts[0] | {"links": [batch.links[number] for number in series], "times": times, "values": values}
    return {
        "measurements": [
            {"link": batch.links[number], "time": time, "value": value, **sorts[number]}
            for number, time, value in zip(series, times, values, strict=True)
        ]
    }
