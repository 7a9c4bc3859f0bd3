"""History points as they are stored, and the two encodings that lose nothing of them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from linkdrift.engine.migration.fields import conform
from linkdrift.store.layouts import as_bytes, join
from linkdrift.store.packing import Packing, pack, unpack
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.detectors import DETECTORS, FIGURES
from linkdrift_core.detection.tables import SCORED

# These only explain a score, so three significant digits will do.
ROUNDED = tuple(name for name in SCORED.names or () if name in {*DETECTORS, *FIGURES, "weekly", "daily"})
STORED = np.dtype(
    [
        *((name, "<f2" if name in ROUNDED else SCORED[name]) for name in SCORED.names or ()),
        ("written", "<u4"),  # the low bits of the log position, to choose between points at one time
        ("may_round", "?"),  # once it is old; not so for the points of 0.1.0, which promised to keep them exactly
    ]
)
NO_POINTS = np.empty(0, STORED)
ID_BITS = 63
_CACHED_POINTS = 4096  # converted at a time, so that the pass for each field finds them in the cache


@np.errstate(over="raise")
def to_stored(scored: Structs, written: Ints) -> Structs:
    stored = np.empty(len(scored), STORED)
    stored["written"], stored["may_round"] = written, True
    largest = np.finfo(np.float16).max
    for start in range(0, len(scored), _CACHED_POINTS):
        source, target = scored[start : start + _CACHED_POINTS], stored[start : start + _CACHED_POINTS]
        for name in SCORED.names or ():
            try:
                target[name] = source[name]
            except FloatingPointError:
                target[name] = source[name].clip(-largest, largest)
    return stored


def prefix_of(series: int, bits: int) -> int:
    """A 1, followed by the first bits of a series' id."""
    return (1 << ID_BITS | series) >> (ID_BITS - bits)


def edges_of(keys: Ints) -> Ints:
    """Where each run of equal keys starts, and where the last one ends."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(keys)]]) if len(keys) else np.zeros(1, np.int64)


def by_series(parts: list[Structs]) -> tuple[Structs, Ints]:
    """Points in a stable order by series, and how many each series has."""
    points = parts[0] if len(parts) == 1 else join(parts, STORED)
    series = points["series"].copy()
    # NumPy's plain sort is several times quicker than its stable one, so the index rides in the ids' low bits.
    low = (1 << len(series).bit_length()) - 1
    order = np.sort(series & ~low | np.arange(len(series))) & low
    ordered = series[order]
    if (ordered[1:] < ordered[:-1]).any():  # two ids differ in those bits only
        order = np.argsort(series, kind="stable")
        ordered = series[order]
    return points.take(order), np.diff(edges_of(ordered))


def by_prefix(points: Structs, sizes: Ints, bits: int) -> Iterator[tuple[Structs, Ints]]:
    """What `by_series` gave, cut where the first bits of the ids change."""
    edges = np.append(0, sizes.cumsum())
    for first, last in pairwise(edges_of(points["series"][edges[:-1]] >> (ID_BITS - bits)).tolist()):
        yield points[edges[first] : edges[last]], sizes[first:last]


def in_time_order(points: Structs) -> Structs:
    """Points that are sorted by series, with each one's times once and in order.

    Of several at one time, the first written that has a score stands, or else the first written.
    """
    series, times = points["series"], points["time"]
    if ((times[1:] > times[:-1]) | (series[1:] != series[:-1])).all():
        return points
    order = np.lexsort((points["written"], np.isnan(points["score"]), times, series))
    return points.take(order[np.append(True, (np.diff(times[order]) != 0) | (np.diff(series[order]) != 0))])


def encode_rows(points: Structs) -> bytes:
    """Cheap, for points that will soon be written again."""
    return pack(as_bytes(points), Packing.PLAIN)


def decode_rows(blob: bytes, layout: np.dtype) -> Structs:
    return conform("latest", np.frombuffer(unpack(blob), layout), STORED)


def encode_columns(points: Structs) -> bytes:
    """Small: all the first bytes, then all the second, and so on, which puts what is alike side by side."""
    assert STORED.fields
    planes, at = as_bytes(points).reshape(len(points), -1).T.copy(), STORED.fields["time"][1]
    gaps = points["time"].copy()
    gaps[1:] -= points["time"][:-1]
    planes[at : at + gaps.itemsize] = as_bytes(gaps).reshape(len(gaps), -1).T
    return pack(planes.reshape(-1), Packing.ZSTD)


def decode_columns(blob: bytes, layout: np.dtype, span: tuple[int, int] | None = None) -> Structs:
    """With a span, only one series' points in it are put together, which is most of the work."""
    planes = _planes(blob, layout)
    times = _column(planes, layout, "time").cumsum()
    return _assemble(planes, layout, times, within(times, span))


def decode_series(blob: bytes, layout: np.dtype, wanted: list[int]) -> dict[int, Structs]:
    """Some series' points, out of columns that are sorted by series."""
    planes = _planes(blob, layout)
    times = _column(planes, layout, "time").cumsum()
    runs = runs_of(_column(planes, layout, "series"), wanted)
    return {series: _assemble(planes, layout, times, run) for series, run in runs.items()}


def within(times: Ints, span: tuple[int, int] | None) -> slice:
    return slice(times.searchsorted(span[0]), times.searchsorted(span[1], "right")) if span else slice(None)


def runs_of(series: Ints, wanted: list[int]) -> dict[int, slice]:
    """Where each of some series is in a sorted column, if it is."""
    starts, stops = (series.searchsorted(wanted, side).tolist() for side in ("left", "right"))
    return {one: slice(start, stop) for one, start, stop in zip(wanted, starts, stops, strict=True) if stop > start}


def _planes(blob: bytes, layout: np.dtype) -> np.ndarray:
    return np.frombuffer(unpack(blob), np.uint8).reshape(layout.itemsize, -1)


def _column(planes: np.ndarray, layout: np.dtype, name: str) -> Ints:
    assert layout.fields
    at = layout.fields[name][1]
    return planes[at : at + layout[name].itemsize].T.copy().view(layout[name]).reshape(-1)


def _assemble(planes: np.ndarray, layout: np.dtype, times: Ints, wanted: slice) -> Structs:
    points: Structs = planes[:, wanted].T.copy().reshape(-1).view(layout)
    points["time"] = times[wanted]
    return conform("latest", points, STORED)
