"""A series' hours, summed up. They outlive its points."""

import msgspec
import numpy as np

from linkdrift.model.times import DAY, HOUR
from linkdrift.store.history import deltas
from linkdrift.store.history.blocks import edges_of
from linkdrift.store.history.rounding import Way, from_codes, from_steps, to_codes, to_steps
from linkdrift.store.layouts import join
from linkdrift.store.packing import Packing, pack, unpack
from linkdrift_core.arrays import Structs

KEPT = 731 * DAY

SUMMARY = np.dtype(
    [
        ("time", "<i8"),  # its end. It holds the intervals that end after its start, up to this
        ("points", "<i8"),
        *((name, "<f8") for name in ("mean", "lowest", "peak")),  # of the rates
        ("score", "<f8"),  # the highest
    ]
)

# Part of the format.
_RATES: dict[str, Way] = {"mean": "nearest", "lowest": "down", "peak": "up"}
_RATE_BITS = 10  # of the mantissa: the error is under 0.1 %
_SCORE_STEPS = 10
_WIDTHS = (8, 8, 4, 4, 4, 2)


def summarise(points: Structs) -> Structs:
    """The hours of one series' points."""
    points = points.compress(np.isfinite(points["rate"]))
    each = np.empty(len(points), SUMMARY)
    each["time"], each["points"], each["score"] = points["time"], 1, points["score"]
    each["mean"] = each["lowest"] = each["peak"] = points["rate"]
    return merge([each])


def merge(parts: list[Structs], width: int = HOUR) -> Structs:
    """Summaries in any order, as one for each span of `width` that has any, oldest first."""
    found = join(parts, SUMMARY)
    found = found.take(np.argsort(found["time"], kind="stable"))
    ends = -(-found["time"] // width) * width
    starts = edges_of(ends)[:-1]
    merged = np.empty(len(starts), SUMMARY)
    merged["time"], merged["points"] = ends[starts], np.add.reduceat(found["points"], starts)
    merged["mean"] = np.add.reduceat(found["mean"] * found["points"], starts) / merged["points"]
    for name, extreme in (("lowest", np.fmin), ("peak", np.fmax), ("score", np.fmax)):
        merged[name] = extreme.reduceat(found[name], starts)
    return merged


def encode(hours: Structs) -> bytes:
    columns = [
        *(np.diff(hours["time"] // HOUR, prepend=0), hours["points"].copy()),
        *(to_codes(hours[name].copy(), _RATE_BITS, way).astype(np.int32) for name, way in _RATES.items()),
        to_steps(hours["score"], _SCORE_STEPS),
    ]
    return pack(msgspec.msgpack.encode(deltas.encode(columns, np.array([0, len(hours)]))[0]), Packing.PARTS)


def decode(blob: bytes) -> Structs:
    gaps, points, *rates, scores = deltas.decode(msgspec.msgpack.decode(unpack(blob), type=deltas.Deltas), _WIDTHS)
    hours = np.empty(len(gaps), SUMMARY)
    hours["time"], hours["points"], hours["score"] = gaps.cumsum() * HOUR, points, from_steps(scores, _SCORE_STEPS)
    for name, codes in zip(_RATES, rates, strict=True):
        hours[name] = from_codes(codes, _RATE_BITS, np.float64)
    return hours
