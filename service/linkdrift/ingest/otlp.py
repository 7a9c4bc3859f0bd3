"""OpenTelemetry metrics over HTTP, as protobuf or JSON."""

import functools
import json
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceRequest,
    ExportMetricsServiceResponse,
)
from opentelemetry.proto.common.v1.common_pb2 import KeyValue
from opentelemetry.proto.metrics.v1 import metrics_pb2

from linkdrift.ingest.decoded import Decoded, check_rows
from linkdrift.ingest.families import PEER
from linkdrift.ingest.mapper import STALE, Mapper, Samples
from linkdrift.ingest.mapping import SeriesLabels
from linkdrift.ingest.protowire import count_parts
from linkdrift.ingest.targets import IGNORED, MAX_NAME, Resolved, refused
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError

PROTOBUF, JSON = "application/x-protobuf", "application/json"
# A point has about nine messages and strings. Counting them first keeps a body of empty ones from filling memory.
_PARTS_PER_ROW = 4
_SCALARS = ("string_value", "int_value", "bool_value", "double_value")
_TIMELESS = refused("the time is missing: a data point needs its time_unix_nano")


def decode(body: bytes, now: int, mapper: Mapper, media_type: str = PROTOBUF, peer: str = "") -> Decoded:
    """Sums and gauges are mapped by their attributes and their resource's. Other types are ignored."""
    targets: list[Resolved] = []
    times, values, deltas, ignored = [], [], [], 0
    resources = _parse(body, media_type, mapper).resource_metrics
    check_rows(len(resources), mapper.limits)
    for resource in resources:
        shared = _labels(resource.resource.attributes, mapper)
        origin = hash((peer, *shared.items()))
        for metric in (metric for scope in resource.scope_metrics for metric in scope.metrics):
            if (form := metric.WhichOneof("data")) is None:
                continue
            name, points = metric.name[: MAX_NAME + 1], getattr(metric, form).data_points
            check_rows(len(targets) + ignored + len(points), mapper.limits)
            if form not in ("sum", "gauge"):
                ignored += len(points)
                continue
            is_delta = metric.sum.aggregation_temporality == metrics_pb2.AGGREGATION_TEMPORALITY_DELTA
            for point in points:
                own = _labels(point.attributes, mapper)
                resolve = functools.partial(_resolve, mapper, name, peer, shared, own)
                target = mapper.known.get(hash((origin, name, *own.items())), resolve)
                targets.append(target if point.time_unix_nano or target is IGNORED else _TIMELESS)
                times.append(point.time_unix_nano // 10**6)
                values.append(_value(point))
                deltas.append(is_delta)

    samples = Samples.of(times, values)
    decoded = mapper.assemble(targets, samples, now)
    points = decoded.batch.points
    are_deltas = np.array(deltas, bool)[decoded.origins] & (points["kind"] == Kind.COUNTER)
    points["kind"][are_deltas] = Kind.DELTA
    points["value"][are_deltas] = samples.values[decoded.origins[are_deltas]]
    return msgspec.structs.replace(decoded, size=decoded.size + ignored, ignored=decoded.ignored + ignored)


def _parse(body: bytes, media_type: str, mapper: Mapper) -> ExportMetricsServiceRequest:
    try:
        if media_type == PROTOBUF:
            check_rows(count_parts(np.frombuffer(body, np.uint8)) // _PARTS_PER_ROW, mapper.limits)
            return ExportMetricsServiceRequest.FromString(body)
        check_rows(body.count(b"{") + body.count(b"["), mapper.limits)
        document = json.loads(body or b"{}")
        if not isinstance(document, dict):
            raise ValueError("it is not a JSON object")
        return json_format.ParseDict(document, ExportMetricsServiceRequest(), ignore_unknown_fields=True)
    except InputError:
        raise
    except (
        DecodeError,
        json_format.ParseError,
        ValueError,
        TypeError,
        OverflowError,
        RecursionError,
        SystemError,
    ) as error:
        cause = " ".join(str(error)[:200].split())
        raise InputError(f"the body is not a valid ExportMetricsServiceRequest: {cause}") from None


def _labels(attributes: Any, mapper: Mapper) -> SeriesLabels:
    within_limit: Iterable[KeyValue] = attributes[: mapper.limits.labels + 1]
    return {each.key: each.value.string_value or _text(each) for each in within_limit}


def _text(attribute: KeyValue) -> str:
    which = attribute.value.WhichOneof("value")
    return str(getattr(attribute.value, which)).lower() if which in _SCALARS else ""


def _resolve(mapper: Mapper, name: str, peer: str, shared: SeriesLabels, own: SeriesLabels) -> Resolved:
    return mapper.resolve(name, shared | own | {PEER: peer})


def _value(point: metrics_pb2.NumberDataPoint) -> int | float:
    if point.flags & metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK:
        return STALE
    which = point.WhichOneof("value")
    return getattr(point, which) if which else np.nan


def success(rejected: int, message: str, media_type: str) -> bytes:
    response = ExportMetricsServiceResponse()
    if rejected:
        response.partial_success.rejected_data_points, response.partial_success.error_message = rejected, message
    return response.SerializeToString() if media_type == PROTOBUF else json_format.MessageToJson(response).encode()


def failure(message: str) -> bytes:
    """A `google.rpc.Status` in protobuf."""
    # Its message is field 2, as is a partial success's, which saves depending on Google's schemas for one string.
    status = ExportMetricsServiceResponse().partial_success
    status.error_message = message
    return status.SerializeToString()


def warm_up() -> None:
    decode(b"", 0, Mapper())
