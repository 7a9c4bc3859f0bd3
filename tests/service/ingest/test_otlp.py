import gzip
import json

import pytest
from google.protobuf import json_format

from linkdrift.ingest import otlp
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapper import Mapper
from linkdrift.model.errors import InputError, LimitError
from tests.service.ingest.senders import NOW, export, listed

ETH0 = {"device": "eth0", "direction": "receive"}


def decoded(request):
    binary = otlp.decode(request.SerializeToString(), NOW, Mapper(), peer="192.0.2.1")
    document = json_format.MessageToDict(request, use_integers_for_enums=True) | {"newField": 1}
    assert listed(otlp.decode(json.dumps(document).encode(), NOW, Mapper(), otlp.JSON, "192.0.2.1")) == listed(binary)
    return binary


def test_captures(shared):
    cumulative = otlp.decode((shared / "wire/otlp-cumulative.pb").read_bytes(), NOW, Mapper())
    assert listed(cumulative) == [
        ("host-a/eth0:in", "bytes", "counter", 2**53 + 1),
        ("host-a/eth0:out", "bytes", "counter", 123456),
    ]
    delta = otlp.decode(gzip.decompress((shared / "wire/otlp-delta.pb.gz").read_bytes()), NOW, Mapper())
    assert [point[2:] for point in listed(delta)] == [("delta", 1000), ("delta", 123456)]


def test_host_metrics():
    names = ["io", "packets", "packet.count", "errors", "dropped", "packet.dropped", "connections"]
    result = decoded(export(*((f"system.network.{n}", ETH0, 2**53 + 1) for n in names), resource={"host.name": "h"}))
    metrics = ["bytes", "packets", "packets", "errors", "discards", "discards"]
    assert listed(result) == [("h/eth0:in", metric, "counter", 2**53 + 1) for metric in metrics]
    assert result.ignored == 1


def test_a_sender_that_names_no_host_goes_by_its_address():
    assert decoded(export(("system.network.io", ETH0, 1.0))).batch.links == ["192.0.2.1/eth0:in"]


def test_points_without_a_value_or_a_time_and_other_types():
    request = export(("system.network.io", ETH0, [(NOW, 1), (0, 2), (NOW, 3)]))
    metrics = request.resource_metrics[0].scope_metrics[0].metrics
    metrics[0].sum.data_points[0].flags = 1
    metrics[0].sum.data_points[2].ClearField("as_int")
    metrics.add(name="latency").histogram.data_points.add()
    metrics.add(name="empty")
    result = decoded(request)
    assert ([kind for _, _, kind, _ in listed(result)], result.ignored) == (["stale"], 1)
    assert [index for index, _ in result.rejected] == [1]


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (b"\x0a\x05", otlp.PROTOBUF),
        (b"{", otlp.JSON),
        (b"[]", otlp.JSON),
        (b"[" * 5000, otlp.JSON),
        (b'{"resourceMetrics": [5]}', otlp.JSON),
        (b'{"\\ud800": 1}', otlp.JSON),
    ],
    ids=lambda value: value[:20],
)
def test_malformed(body, media_type):
    with pytest.raises(InputError, match="not a valid"):
        otlp.decode(body, NOW, Mapper(), media_type)


@pytest.mark.parametrize("body", [b"\x0a\x00" * 11, b"\x0a\x64" + b"\x12\x00" * 50, b"\x7b\x7c" + b"\x0a\x00" * 50])
def test_empty_messages_count_as_rows(body):
    with pytest.raises(LimitError):
        otlp.decode(body, NOW, Mapper(limits=Limits(rows=10)))


def test_a_failure_is_a_status():
    status = pytest.importorskip("google.rpc.status_pb2").Status
    assert status.FromString(otlp.failure("why")) == status(message="why")
