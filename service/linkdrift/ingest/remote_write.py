"""Prometheus remote write, 1.0 and 2.0."""

import functools
import secrets

import numpy as np

from linkdrift.errors import InputError
from linkdrift.ingest import prompb
from linkdrift.ingest.decoded import Decoded, check_rows
from linkdrift.ingest.mapper import Mapper, Samples
from linkdrift.ingest.targets import Indexed, Target
from linkdrift_core._arrays import Ints, Records

V1, V2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
_SERIES_TAGS = {V1: prompb.SERIES_V1, V2: prompb.SERIES_V2}
_SEED = np.uint64(secrets.randbits(64))
_SYMBOLS_PER_ROW = 4


def decode(body: bytes, now: int, mapper: Mapper, message: str = V1) -> Decoded:
    """`body` is already decompressed. Only a series that the mapper has not met has its labels read."""
    data, tag = np.frombuffer(body, np.uint8), _SERIES_TAGS[message]
    series_count, sample_count, symbol_count = prompb.count(data, tag)
    if series_count == prompb.MALFORMED:
        raise _malformed(message)
    check_rows(max(series_count, sample_count, symbol_count // _SYMBOLS_PER_ROW), mapper.limits)
    series, symbols = np.empty(series_count, prompb.SPAN), np.empty(symbol_count, prompb.SPAN)
    samples = np.empty(sample_count, prompb.SAMPLE)
    if not prompb.read(data, tag, _SEED, series, samples, symbols):
        raise _malformed(message)

    hashes = series["hash"].tolist()
    targets = list(map(mapper.known.recent.get, hashes))
    if not all(targets):
        resolve = functools.partial(_resolve, body, data, message, symbols, mapper)
        for number, (start, end, key) in enumerate(series.tolist()):
            targets[number] = targets[number] or mapper.known.get(key, functools.partial(resolve, start, end))
    values = np.ascontiguousarray(samples["bits"]).view(np.float64)
    return mapper.assemble(targets, Samples(samples["series"], samples["time"], values), now)  # type: ignore[arg-type]


def _resolve(
    body: bytes, data: Ints, message: str, symbols: Records, mapper: Mapper, start: int, end: int
) -> Target | Indexed:
    # Room for the name and one label too many, so that the limit is seen without reading on.
    spans = np.empty(4 * (mapper.limits.labels + 2), np.int64)
    used = prompb.label_spans(data, start, end, _SERIES_TAGS[message], symbols, spans)
    if used == prompb.MALFORMED:
        raise _malformed(message)
    bounds = iter(spans[:used].tolist())
    # Likewise for length, as many series may share one huge symbol. A character is up to four bytes.
    longest = 4 * mapper.limits.label_length + 4
    texts = iter(
        [
            body[a : b if b - a < longest else a + longest].decode(errors="replace")
            for a, b in zip(bounds, bounds, strict=False)
        ]
    )
    labels = dict(zip(texts, texts, strict=False))
    return mapper.resolve(labels.pop("__name__", ""), labels)


def _malformed(message: str) -> InputError:
    return InputError(f"the body is not a valid {message}")


def warm_up() -> None:
    """Compile or load the kernels, so that no request waits for them."""
    decode(bytes([prompb.SERIES_V1, 0]), 0, Mapper())
