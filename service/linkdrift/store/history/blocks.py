"""History points as they are stored, and their two encodings."""

import numpy as np

from linkdrift.engine.migration.fields import conform
from linkdrift.store.layouts import as_bytes
from linkdrift.store.packing import Packing, pack, unpack
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.detectors import DETECTORS, FIGURES
from linkdrift_core.detection.tables import SCORED

# These only explain a score, so three significant digits will do. Every other field is kept exactly.
ROUNDED = tuple(name for name in SCORED.names or () if name in {*DETECTORS, *FIGURES, "weekly", "daily"})
STORED = np.dtype(
    [
        *((name, "<f2" if name in ROUNDED else SCORED[name]) for name in SCORED.names or ()),
        ("written", "<u4"),  # the low bits of the log position, to choose between points at one time
    ]
)
_CACHED_POINTS = 4096  # converted at a time, so that the pass for each field finds them in the cache


@np.errstate(over="raise")
def to_stored(scored: Structs, written: Ints) -> Structs:
    stored = np.empty(len(scored), STORED)
    stored["written"] = written
    largest = np.finfo(np.float16).max
    for start in range(0, len(scored), _CACHED_POINTS):
        source, target = scored[start : start + _CACHED_POINTS], stored[start : start + _CACHED_POINTS]
        for name in SCORED.names or ():
            try:
                target[name] = source[name]
            except FloatingPointError:
                target[name] = source[name].clip(-largest, largest)
    return stored


def in_time_order(points: Structs) -> Structs:
    """One series' points, each time once: the first written that has a score, or else the first written."""
    times = points["time"]
    if (times[1:] > times[:-1]).all():
        return points
    order = np.lexsort((points["written"], np.isnan(points["score"]), times))
    return points.take(order[np.diff(times[order], prepend=times[order[0]] - 1) > 0])


def encode_rows(points: Structs) -> bytes:
    """Cheap, for points that will soon be written again."""
    return pack(as_bytes(points), Packing.PLAIN)


def decode_rows(blob: bytes, layout: np.dtype) -> Structs:
    return conform("latest", np.frombuffer(unpack(blob), layout), STORED)


def encode_columns(points: Structs) -> bytes:
    """Small: all the first bytes, then all the second, and so on, which puts what is alike side by side."""
    stepped = as_bytes(points).copy().view(STORED)
    stepped["time"][1:] -= points["time"][:-1]
    return pack(as_bytes(as_bytes(stepped).reshape(len(points), -1).T), Packing.ZSTD)


def decode_columns(blob: bytes, layout: np.dtype, span: tuple[int, int] | None = None) -> Structs:
    """With a span, only the points in it are put together, which is most of the work."""
    assert layout.fields
    planes, at = np.frombuffer(unpack(blob), np.uint8).reshape(layout.itemsize, -1), layout.fields["time"][1]
    times = planes[at : at + layout["time"].itemsize].T.copy().view(layout["time"]).cumsum()
    wanted = slice(times.searchsorted(span[0]), times.searchsorted(span[1], "right")) if span else slice(None)
    points: Structs = planes[:, wanted].T.copy().reshape(-1).view(layout)
    points["time"] = times[wanted]
    return conform("latest", points, STORED)
