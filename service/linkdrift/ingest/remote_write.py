"""Prometheus remote write, 1.0 and 2.0."""

import functools
import secrets

import numpy as np

from linkdrift.errors import InputError
from linkdrift.ingest import prompb
from linkdrift.ingest.decoded import Decoded, check_rows
from linkdrift.ingest.mapper import Mapper, Samples
from linkdrift.ingest.protowire import MALFORMED
from linkdrift.ingest.targets import Indexed, Target
from linkdrift_core._arrays import Records

V1, V2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
_SERIES_TAGS = {V1: prompb.SERIES_V1, V2: prompb.SERIES_V2}
_SEED = np.uint64(secrets.randbits(64))
_SYMBOLS_PER_ROW = 4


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

    hashes = series["hash"].tolist()
    targets = list(map(mapper.known.recent.get, hashes))
    if not all(targets):
        reader = _LabelReader(body, message, symbols, mapper)
        for number, (start, end, key) in enumerate(series.tolist()):
            targets[number] = targets[number] or mapper.known.get(key, functools.partial(reader.resolve, start, end))
    values = np.ascontiguousarray(samples["bits"]).view(np.float64)
    return mapper.assemble(targets, Samples(samples["series"], samples["time"], values), now)  # type: ignore[arg-type]


class _LabelReader:
    def __init__(self, body: bytes, message: str, symbols: Records, mapper: Mapper) -> None:
        self._data, self._message, self._symbols, self._mapper = np.frombuffer(body, np.uint8), message, symbols, mapper
        # Room for the name and one label too many, so that the limit is seen without reading on.
        self._spans = np.empty(4 * (mapper.limits.labels + 2), np.int64)

        def text(start: int, end: int) -> str:
            return body[start:end].decode(errors="replace")

        # Any number of series may share one huge symbol.
        self._text = functools.cache(text) if message == V2 else text

    def resolve(self, start: int, end: int) -> Target | Indexed:
        used = prompb.label_spans(self._data, start, end, _SERIES_TAGS[self._message], self._symbols, self._spans)
        if used == MALFORMED:
            raise _malformed(self._message)
        bounds = self._spans[:used].tolist()
        texts = map(self._text, bounds[::2], bounds[1::2])
        labels = dict(zip(texts, texts, strict=False))
        return self._mapper.resolve(labels.pop("__name__", ""), labels)


def _malformed(message: str) -> InputError:
    return InputError(f"the body is not a valid {message}")


def warm_up() -> None:
    """Compile or load the kernels, so that no request waits for them."""
    decode(bytes([prompb.SERIES_V1, 0]), 0, Mapper())
