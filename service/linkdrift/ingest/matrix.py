"""Prometheus's answer to a query for a range of samples, which it calls a matrix."""

from itertools import chain

import msgspec
import numpy as np

from linkdrift.ingest.decoded import FAR_TIME, Decoded, check_rows
from linkdrift.ingest.mapper import Mapper, Samples
from linkdrift.ingest.mapping import SeriesLabels
from linkdrift.model.errors import InputError
from linkdrift.model.times import SECOND


class _Series(msgspec.Struct, gc=False):
    metric: SeriesLabels
    values: list[tuple[float, float]] = []  # a series of histograms has none


class _Data(msgspec.Struct):
    result: list[_Series]


class _Answer(msgspec.Struct):
    data: _Data


_DECODER = msgspec.json.Decoder(_Answer, strict=False)  # the values are strings


def decode(body: bytes, now: int, mapper: Mapper, after: int, external: SeriesLabels) -> Decoded:
    """Only samples later than `after` count: Prometheus 2 gives both ends of a range, and 3 only the last."""
    # Every bracket becomes an object, so they are counted before any is built.
    check_rows(body.count(b"[") // 2, mapper.limits)
    check_rows(body.count(b"{") // 4, mapper.limits)
    try:
        series = _DECODER.decode(body).data.result
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the body is not the answer to a Prometheus range query: {str(error)[:200]}") from None
    sizes = [len(each.values) for each in series]
    check_rows(sum(sizes), mapper.limits)
    flat = chain.from_iterable(chain.from_iterable(each.values for each in series))
    seconds, values = np.fromiter(flat, np.float64, 2 * sum(sizes)).reshape(-1, 2).T
    far = FAR_TIME / SECOND
    times = np.rint(np.nan_to_num(seconds, nan=far).clip(-far, far) * SECOND).astype(np.int64)
    numbers, new = np.repeat(np.arange(len(series)), sizes), times > after
    targets = [mapper.resolve(each.metric.pop("__name__", ""), external | each.metric) for each in series]
    return mapper.assemble(targets, Samples(numbers[new], times[new], values[new]), now)
