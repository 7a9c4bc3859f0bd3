"""A compiled walk over Prometheus's remote-write messages, which leaves their labels unread.

    1.0  WriteRequest {1: TimeSeries}              TimeSeries {1: Label {1: name, 2: value}, 2: Sample}
    2.0  Request {4: symbol, 5: TimeSeries}        TimeSeries {1: indices of symbols, in pairs, 2: Sample}
         Sample {1: double value, 2: int64 timestamp}

A series is known by a 64-bit hash of its labels, seeded anew in each process. Other fields are skipped.
"""

import numpy as np

from linkdrift.ingest.protowire import BYTES, FIXED_64, MALFORMED, VARINT, field, varint
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.jit import lean_kernel

SPAN = np.dtype([("start", "<i8"), ("end", "<i8"), ("hash", "<u8")])  # of a series or a symbol
SAMPLE = np.dtype([("series", "<i8"), ("time", "<i8"), ("bits", "<u8")])

SERIES_V1, SYMBOL, SERIES_V2 = 1 << 3 | BYTES, 4 << 3 | BYTES, 5 << 3 | BYTES
LABELS, LONE_INDEX, SAMPLES = 1 << 3 | BYTES, 1 << 3 | VARINT, 2 << 3 | BYTES
VALUE, TIMESTAMP = 1 << 3 | FIXED_64, 2 << 3 | VARINT
NAME_TEXT, VALUE_TEXT = 1 << 3 | BYTES, 2 << 3 | BYTES


@lean_kernel
def count(data: Ints, series_tag: int) -> tuple[int, int, int]:
    """The numbers of series, samples and symbols; MALFORMED series if the message is."""
    series = samples = symbols = at = 0
    while at < len(data):
        tag, inner, at = field(data, at, len(data))
        symbols += tag == SYMBOL
        if tag == series_tag:
            series += 1
            while inner < at:
                tag, _, inner = field(data, inner, at)
                samples += tag == SAMPLES
        if tag == MALFORMED:
            return MALFORMED, 0, 0
    return series, samples, symbols


@lean_kernel
def read(data: Ints, series_tag: int, seed: np.uint64, series: Structs, samples: Structs, symbols: Structs) -> bool:
    """Fill arrays of the sizes that `count` gave. False if the message is malformed."""
    at = found = 0
    while found < len(symbols):
        tag, start, at = field(data, at, len(data))
        if tag == SYMBOL:
            symbols[found].start, symbols[found].end, symbols[found].hash = start, at, _hash(data, start, at, seed)
            found += 1
    at = number = found = 0
    while number < len(series):
        tag, inner, at = field(data, at, len(data))
        if tag != series_tag:
            continue
        series[number].start, series[number].end = inner, at
        digest, first, last = seed, at, at  # the run of labels that is yet to be hashed
        while inner < at:
            before = inner
            tag, start, inner = field(data, inner, at)
            if tag == SAMPLES:
                samples[found].series = number
                if not _read_sample(data, start, inner, samples, found):
                    return False
                found += 1
            elif tag == LABELS and series_tag == SERIES_V1:
                if before != last:
                    digest, first = _hash(data, first, last, digest) if first < last else digest, before
                last = inner
            elif tag in (LABELS, LONE_INDEX) and series_tag == SERIES_V2:
                while start < inner:
                    index, start = varint(data, start, inner)
                    if start > inner or not 0 <= index < len(symbols):
                        return False
                    digest = _mix(digest, symbols[index].hash)
        series[number].hash = _hash(data, first, last, digest)
        number += 1
    return True


@lean_kernel
def label_spans(data: Ints, series: Structs, series_tag: int, symbols: Structs, spans: Ints, used: Ints) -> bool:
    """Write a row of `spans` for each series that was read, and how much of it is `used`. False if one is malformed."""
    for number in range(len(series)):
        used[number] = _label_spans(data, series[number].start, series[number].end, series_tag, symbols, spans[number])
        if used[number] == MALFORMED:
            return False
    return True


@lean_kernel
def _label_spans(data: Ints, at: int, end: int, series_tag: int, symbols: Structs, spans: Ints) -> int:
    """Write the start and stop of a series' label names and values, as many as fit. Gives how many numbers."""
    used = 0
    while at < end and used + 4 <= len(spans):
        tag, inner, at = field(data, at, end)
        if tag == LABELS and series_tag == SERIES_V1:
            for i in range(4):
                spans[used + i] = 0
            while inner < at:
                tag, start, inner = field(data, inner, at)
                if tag == MALFORMED:
                    return MALFORMED
                if tag in (NAME_TEXT, VALUE_TEXT):
                    place = used if tag == NAME_TEXT else used + 2
                    spans[place], spans[place + 1] = start, inner
            used += 4
        elif tag in (LABELS, LONE_INDEX) and series_tag == SERIES_V2:
            while inner < at and used < len(spans):
                index, inner = varint(data, inner, at)
                spans[used], spans[used + 1] = symbols[index].start, symbols[index].end
                used += 2
    return used if used % 4 == 0 or at < end else MALFORMED


@lean_kernel
def _read_sample(data: Ints, at: int, end: int, samples: Structs, number: int) -> bool:
    sample = samples[number]
    sample.time, sample.bits = 0, 0
    while at < end:
        tag, start, at = field(data, at, end)
        if tag == VALUE:
            sample.bits = _word(data, start, 8)
        elif tag == TIMESTAMP:
            sample.time = varint(data, start, at)[0]
        elif tag == MALFORMED:
            return False
    return True


@lean_kernel
def _word(data: Ints, at: int, size: int) -> np.uint64:
    word = np.uint64(0)
    for i in range(size):
        word |= np.uint64(data[np.uint64(at + i)]) << np.uint64(8 * i)
    return word


@lean_kernel
def _hash(data: Ints, at: int, end: int, digest: np.uint64) -> np.uint64:
    """A sum of the words, each mixed with a key for its place, so that no mixing waits for the one before."""
    key = total = _mix(digest, np.uint64(end - at))
    step = _mix(key, key >> np.uint64(32)) | np.uint64(1)
    while at + 8 <= end:
        key += step
        total += _mix(key, _word(data, at, 8))
        at += 8
    return total + _mix(key + step, _word(data, at, end - at))


@lean_kernel
def _mix(digest: np.uint64, word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser, in which every bit in reaches every bit out."""
    mixed = digest ^ word
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
