"""Compiled passes from a request's samples to a batch's points."""

import numpy as np

from linkdrift.ingest.families import Reading
from linkdrift.ingest.targets import NO_POINTS
from linkdrift.ingest.words import IF_UNKNOWN, IF_UP
from linkdrift.model.batch import Kind
from linkdrift_core.arrays import Floats, Ints, Structs
from linkdrift_core.jit import lean_kernel

STALE_BITS = 0x7FF0000000000002  # the NaN with which Prometheus ends a series
# A sample's fate. A SPEED is yet to be judged, an EMPTY one says nothing, and an UNUSED one maps to no link.
KEPT, SPEED, EMPTY, BAD, UNUSED = range(5)

_TOP_COUNT = float(np.nextafter(2.0**64, 0))  # the top of the range rounds up to 2^64 as a float


@lean_kernel
def fill(
    forms: Structs, series: Ints, times: Ints, values: Floats, bits: Ints, counts: Ints, points: Structs, fates: Ints
) -> None:
    """A point and a fate for each sample. `bits` are those of the values, and `counts` may be empty."""
    for i in range(len(series)):
        form, point, value = forms[series[i]], points[i], values[i]
        point.series, point.time, point.value, point.count = series[i], times[i], 0.0, 0
        point.kind, point.bits, point.replica = form.kind, form.bits, form.replica
        fate, reading, is_fact = KEPT, form.reading, form.kind >= Kind.CAPACITY.value
        if form.kind == NO_POINTS:
            fate = EMPTY if form.carried or form.says else UNUSED
        elif np.isnan(value):
            point.kind = Kind.STALE.value
            fate = KEPT if bits[i] == STALE_BITS and not is_fact else EMPTY
        elif form.kind == Kind.COUNTER.value:
            if len(counts) and counts[i]:
                point.count = counts[i]
            elif 0 <= value <= 2.0**64:
                point.count = np.uint64(min(np.rint(value), _TOP_COUNT))
            else:
                fate = BAD
        else:
            point.value = scaled = value * form.scale
            if reading == Reading.LINUX_FLAGS.value:
                point.value = scaled = value % 2  # IFF_UP is the lowest bit
            elif reading == Reading.NEGATED.value:
                point.value = scaled = 1.0 if value == 0 else 0.0
            elif reading == Reading.STATED.value:
                point.value = scaled = form.scale
            elif reading == Reading.IF_STATUS.value:
                point.value = value == IF_UP
            if (
                (reading == Reading.STATED.value and value == 0)
                or (reading == Reading.IF_STATUS.value and value == IF_UNKNOWN)
                or (is_fact and not np.isfinite(scaled))
            ):
                fate = EMPTY
            elif form.kind == Kind.CAPACITY.value:
                fate = SPEED if value > 0 else EMPTY  # virtual and disconnected interfaces say 0 or -1
        fates[i] = fate


@lean_kernel
def gather(
    forms: Structs, points: Structs, fates: Ints, places: Ints, listed: Ints, out: Structs, samples: Ints
) -> tuple[int, int, int]:
    """Copy the points that are kept, and then each fact about a port again for its other direction.

    `listed` gets the series that have points, and after them the two-way ones again. `samples` gets each point's
    index. `places` is room for two zeros a series. Gives the numbers of series, of entries in `listed`, and of points.
    """
    for i in range(len(points)):
        if fates[i] == KEPT:
            places[points[i].series] = 1
    used = 0
    for series in range(len(forms)):
        if places[series]:
            listed[used], places[series] = series, used
            used += 1
    entries = used
    for entry in range(used):
        series = listed[entry]
        if forms[series].two_way:
            listed[entries], places[len(forms) + series] = series, entries
            entries += 1
    count = 0
    for way in range(2):
        for i in range(len(points)):
            series = points[i].series
            if fates[i] == KEPT and (way == 0 or forms[series].two_way):
                out[count], samples[count] = points[i], i
                out[count].series = places[way * len(forms) + series]
                count += 1
    return used, entries, count
