"""Request bodies as collectors write them. Remote write is encoded by protobuf's own library, from its schema."""

import struct

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from linkdrift.model.batch import Kind

NOW = 1_767_607_200_000
STALE = struct.unpack("<d", bytes.fromhex("020000000000f07f"))[0]
V2_TYPE = "application/x-protobuf;proto=io.prometheus.write.v2.Request"

_SCHEMA = {
    "Label": "string name 1, string value 2",
    "Sample": "double value 1, int64 timestamp 2",
    "Series": "*Label labels 1, *Sample samples 2",
    "WriteRequest": "*Series timeseries 1",
    "Series2": "*uint32 labels_refs 1, *Sample samples 2, int64 created_timestamp 6",
    "Request": "*string symbols 4, *Series2 timeseries 5",
}


def _messages():
    file = descriptor_pb2.FileDescriptorProto(name="write.proto", syntax="proto3")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for kind, field, number in map(str.split, fields.split(", ")):
            added = message.field.add(name=field, number=int(number), label="LABEL_OPTIONAL")
            if kind.startswith("*"):
                kind, added.label = kind[1:], added.LABEL_REPEATED
            if kind in _SCHEMA:
                added.type, added.type_name = added.TYPE_MESSAGE, f".{kind}"
            else:
                added.type = getattr(added, f"TYPE_{kind.upper()}")
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


MESSAGES = _messages()


def _samples(samples):
    """A list of (time, value), or one value for now."""
    return [
        {"timestamp": time, "value": value}
        for time, value in (samples if isinstance(samples, list) else [(NOW, samples)])
    ]


def write_v1(*series):
    """Each series is (name, labels, samples)."""
    request = MESSAGES["WriteRequest"]()
    for name, labels, samples in series:
        pairs = [{"name": key, "value": value} for key, value in sorted({"__name__": name, **labels}.items())]
        request.timeseries.add(labels=pairs, samples=_samples(samples))
    return request.SerializeToString()


def write_v2(*series):
    request, symbols = MESSAGES["Request"](), {"": 0}
    for name, labels, samples in series:
        texts = [text for pair in sorted({"__name__": name, **labels}.items()) for text in pair]
        references = [symbols.setdefault(text, len(symbols)) for text in texts]
        request.timeseries.add(labels_refs=references, samples=_samples(samples), created_timestamp=1)
    request.symbols.extend(symbols)
    return request.SerializeToString()


def snappy(body):
    return bytes(cramjam.snappy.compress_raw(body))


def export(*series, resource=None, delta=False):
    """An OTLP request of sums."""

    def attributes(labels):
        return [{"key": key, "value": {"string_value": value}} for key, value in labels.items()]

    request = ExportMetricsServiceRequest()
    scope = request.resource_metrics.add(resource={"attributes": attributes(resource or {})}).scope_metrics.add()
    for name, labels, samples in series:
        total = scope.metrics.add(name=name, sum={"aggregation_temporality": 1 if delta else 2}).sum
        for sample in _samples(samples):
            value = {"as_int" if isinstance(sample["value"], int) else "as_double": sample["value"]}
            total.data_points.add(attributes=attributes(labels), time_unix_nano=sample["timestamp"] * 10**6, **value)
    return request


def listed(decoded):
    """(link, metric, kind, number) for each point."""
    batch = decoded.batch
    return [
        (
            batch.links[point["series"]],
            batch.metrics[point["series"]],
            Kind(point["kind"]).name.lower(),
            point["count" if point["kind"] == Kind.COUNTER else "value"].item(),
        )
        for point in batch.points
    ]
