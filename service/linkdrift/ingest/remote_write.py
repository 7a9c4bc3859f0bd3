"""Prometheus remote write, 1.0 and 2.0."""

import functools
import secrets
from collections.abc import Iterator

import numpy as np

from linkdrift.ingest import prompb
from linkdrift.ingest.decoded import Decoded, check_rows
from linkdrift.ingest.mapper import Mapper, Samples
from linkdrift.ingest.protowire import MALFORMED
from linkdrift.ingest.targets import Resolved
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Ints, Structs

V1, V2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
_SERIES_TAGS = {V1: prompb.SERIES_V1, V2: prompb.SERIES_V2}
_SEED = np.uint64(secrets.randbits(64))
_SYMBOLS_PER_ROW = 4
_SPANS_AT_ONCE = 65_536  # each call of a kernel hands the GIL over, so one call serves many series


def decode(body: bytes, now: int, mapper: Mapper, message: str = V1) -> Decoded:
    """`body` is already decompressed. Only a series that the mapper has not met has its labels read."""
    data, tag = np.frombuffer(body, np.uint8), _SERIES_TAGS[message]
    series_count, sample_count, symbol_count = prompb.count(data, tag)
    if series_count == MALFORMED:
        raise _malformed(message)
    check_rows(max(series_count, sample_count, symbol_count // _SYMBOLS_PER_ROW), mapper.limits)
    series, symbols = np.empty(series_count, prompb.SPAN), np.empty(symbol_count, prompb.SPAN)
    samples = np.empty(sample_count, prompb.SAMPLE)
    if not prompb.read(data, tag, _SEED, series, samples, symbols):
        raise _malformed(message)

    def resolve(numbers: Ints) -> list[Resolved]:
        labels = _read_labels(body, message, series[numbers], symbols, mapper.limits.labels)
        return [mapper.resolve(pairs.pop("__name__", ""), pairs) for pairs in labels]

    rows = mapper.table.find(series["hash"].copy(), now, resolve)
    return mapper.assemble(rows, Samples(samples["series"], samples["time"], samples["bits"].view(np.float64)), now)


def _read_labels(body: bytes, message: str, series: Structs, symbols: Structs, most: int) -> Iterator[dict[str, str]]:
    def cut(start: int, end: int) -> str:
        return body[start:end].decode(errors="replace")

    # Any number of series may share one huge symbol.
    text = functools.cache(cut) if message == V2 else cut
    # Room for the name and one label too many, so that the limit is seen without reading on.
    width = 4 * (most + 2)
    lot = max(1, _SPANS_AT_ONCE // width)
    data, spans, used = np.frombuffer(body, np.uint8), np.empty((lot, width), np.int64), np.empty(lot, np.int64)
    for first in range(0, len(series), lot):
        some = series[first : first + lot]
        if not prompb.label_spans(data, some, _SERIES_TAGS[message], symbols, spans, used):
            raise _malformed(message)
        for row, count in zip(spans, used[: len(some)].tolist(), strict=False):
            bounds = row[:count].tolist()
            texts = map(text, bounds[::2], bounds[1::2])
            yield dict(zip(texts, texts, strict=False))


def _malformed(message: str) -> InputError:
    return InputError(f"the body is not a valid {message}")


def warm_up() -> None:
    """Compile or load the kernels, so that no request waits for them."""
    mapper = Mapper()
    decode(bytes([prompb.SERIES_V1, 0]), 0, mapper)
    mapper.assemble([mapper.resolve("sysUpTime", {"instance": "device"})], Samples.of([1], [1]), 1)
