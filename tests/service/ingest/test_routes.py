"""The ingest routes of a running service."""

import gzip
import itertools
import time

import pytest
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse
from prometheus_client.parser import text_string_to_metric_families

from linkdrift.model.errors import UnavailableError
from tests.servers import app_client
from tests.service.ingest.senders import V2_TYPE, export, snappy, write_v1, write_v2

PROTOBUF = {"Content-Type": "application/x-protobuf"}
STEP = 30
START = (int(time.time()) // 3600 - 2) * 3600
devices = (f"device{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("routes"), '[limits]\nbody_bytes = "1MiB"') as client:
        yield client


def by_json(client, device, polls):
    rows = [{"time": second, "value": count} for second, count in polls]
    return client.post(
        "/api/v1/measurements", json={"kind": "counter", "link": f"{device}/e0:in", "measurements": rows}
    )


def series_of(device, polls):
    return "ifHCInOctets", {"instance": device, "ifName": "e0"}, [(1000 * second, count) for second, count in polls]


def by_write_1(client, device, polls):
    return client.post("/api/v1/write", content=snappy(write_v1(series_of(device, polls))), headers=PROTOBUF)


def by_write_2(client, device, polls):
    headers = {"Content-Type": V2_TYPE, "Content-Encoding": "snappy"}
    return client.post("/api/v1/write", content=snappy(write_v2(series_of(device, polls))), headers=headers)


def by_influx(client, device, polls):
    lines = "\n".join(f"net,host={device},interface=e0 bytes_recv={count}u {second}" for second, count in polls)
    body, headers = gzip.compress(lines.encode()), {"Content-Encoding": "gzip"}
    return client.post("/api/v2/write?precision=s&org=o&bucket=b", content=body, headers=headers)


def by_otlp(client, device, polls):
    series = ("system.network.io", {"device": "e0", "direction": "receive"}, series_of(device, polls)[2])
    body = export(series, resource={"host.name": device}).SerializeToString()
    return client.post("/v1/metrics", content=body, headers=PROTOBUF)


ROUTES = [by_json, by_write_1, by_write_2, by_influx, by_otlp]


def amounts(client, device):
    points = client.get("/api/v1/history", params={"link": f"{device}/e0:in"}).json()["points"]
    return [round(point["rate"] * STEP) for point in points if point["rate"] is not None]


def exported(client, name):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return {next(iter(sample.labels.values())): sample.value for sample in samples}


def faults(client):
    return exported(client, "linkdrift_reading_faults_total")


# The reading before the fault; then (seconds, reading) for each poll; and how many intervals of 3,000 they give.
FAULTS = {
    "wrap_32": (2**32 - 296, [(30, 2704)], 1),
    "wrap_53": (2**53 - 400, [(30, 2600)], 1),
    "reset": (9 * 10**12, [(30, 100), (60, 3100)], 1),
    "reset when small": (10**6, [(30, 200), (60, 3200)], 1),
    "bad_reading": (3 * 10**15, [(30, 0), (60, 3 * 10**15 + 6000)], 2),
    "step_back": (78989, [(30, 78988), (60, 84989)], 2),
    "jitter": (10**6, [(35, 10**6 + 3500), (60, 10**6 + 6000)], 2),
    "short_gap": (10**6, [(120, 10**6 + 12000)], 4),
    "long_gap": (10**6, [(900, 10**9), (930, 10**9 + 3000)], 1),
    "slow_refresh": (10**6, [(30, 10**6), (60, 10**6), (90, 10**6 + 9000)], 3),
    "duplicate": (10**6, [(0, 5), (30, 10**6 + 3000)], 1),
    "wrong_clock": (10**6, [(10**8, 5), (30, 10**6 + 3000)], 1),
}


@pytest.mark.parametrize("send", ROUTES)
def test_counter_faults_on_every_route(client, send):
    before, kinds = faults(client), {fault.partition(" ")[0] for fault in FAULTS}
    for fault, (top, polls, intervals) in FAULTS.items():
        device = next(devices)
        assert send(client, device, [(START - STEP * i, top - 3000 * i) for i in range(20, -1, -1)]).is_success
        for _ in ("sent", "retried"):
            send(client, device, [(START + second, count) for second, count in polls])
        (latest,) = client.get("/api/v1/scores", params={"link": f"{device}/e0:in"}).json()["scores"]
        assert (latest["points"], latest["rate"]) == (20 + intervals, 100), fault
        assert set(amounts(client, device)) == {3000}, fault
    assert {name for name, count in faults(client).items() if count > before[name]} >= kinds
    alarms = client.get("/api/v1/alarms?state=all").json()["alarms"]
    assert [alarm for alarm in alarms if alarm["kind"] != "silent"] == []


@pytest.mark.parametrize("send", [by_json, by_influx, by_otlp])
def test_counters_beyond_a_float_are_exact(client, send):
    send(client, device := next(devices), [(START + STEP * i, 2**62 + 3 * i) for i in range(4)])
    assert set(amounts(client, device)) == {3}


def test_the_receipt(client):
    link = next(devices)
    values = [(START, 1), (START, 2), (START + 30, True), (START + 30, 18446744073709552000), (START * 1000, 1)]
    body = {"measurements": [{"link": link, "time": second, "value": value} for second, value in values]}
    receipt = client.post("/api/v1/measurements", json=body).json()
    causes = ["not a number", "underflow", "milliseconds"]
    assert [
        (each["index"], cause in each["reason"]) for each, cause in zip(receipt.pop("rejected"), causes, strict=True)
    ] == [(2, True), (3, True), (4, True)]
    assert receipt == {"accepted": 1, "duplicate": 1, "late": 0}
    older = client.post("/api/v1/measurements", json={"time": START - 30, "links": [link], "values": [1]})
    assert older.json() == {"accepted": 0, "duplicate": 0, "late": 1, "rejected": []}


def test_openapi_s_examples_are_accepted(client):
    operation = client.get("/openapi.json").json()["paths"]["/api/v1/measurements"]["post"]
    for example in operation["requestBody"]["content"]["application/json"]["examples"].values():
        receipt = client.post("/api/v1/measurements", json=example["value"]).json()
        assert (receipt["accepted"] > 0, receipt["rejected"]) == (True, [])


def test_partial_writes_say_why(client):
    polls = [(START, 1), (START + 10**8, 2)]
    written = by_write_2(client, next(devices), polls)
    assert (written.status_code, written.headers["X-Prometheus-Remote-Write-Samples-Written"]) == (400, "1")
    assert "sample 1: the time is more than ten minutes in the future" in written.text
    lines = by_influx(client, next(devices), polls)
    assert (lines.status_code, "line 2: the time" in lines.json()["message"]) == (400, True)
    partial = ExportMetricsServiceResponse.FromString(by_otlp(client, next(devices), polls).content).partial_success
    assert (partial.rejected_data_points, "future" in partial.error_message) == (1, True)


def test_requests_with_nothing_to_keep_succeed(client):
    before = exported(client, "linkdrift_ignored_samples_total").get("prometheus", 0)
    answer = client.post("/api/v1/write", content=snappy(write_v2(("up", {}, 1))), headers={"Content-Type": V2_TYPE})
    assert (answer.status_code, answer.headers["X-Prometheus-Remote-Write-Samples-Written"]) == (204, "1")
    assert exported(client, "linkdrift_ignored_samples_total")["prometheus"] == before + 1
    assert client.post("/api/v1/write", content=snappy(b""), headers=PROTOBUF).status_code == 204
    assert client.post("/write?db=x", content="cpu idle=1").status_code == 204
    empty = client.post("/v1/metrics", json={})
    assert (empty.status_code, empty.json()) == (200, {})


@pytest.mark.parametrize("path", ["/api/v1/measurements", "/api/v1/write", "/api/v2/write", "/v1/metrics"])
@pytest.mark.parametrize(
    ("body", "encoding", "status", "cause"),
    [
        (b"\xff\xff", "identity", 400, "not"),
        (b"plain", "gzip", 400, "not valid gzip"),
        (gzip.compress(bytes(2 << 20)), "gzip", 413, "body_bytes"),
        (b"x", "br", 415, "Content-Encoding"),
    ],
    ids=["nonsense", "not gzip", "bomb", "brotli"],
)
def test_what_can_never_succeed(client, path, body, encoding, status, cause):
    answer = client.post(path, content=body, headers=PROTOBUF | {"Content-Encoding": encoding})
    assert (answer.status_code, cause in answer.text) == (status, True)


def test_unknown_content_types(client):
    assert client.post("/api/v1/write", headers={"Content-Type": V2_TYPE.replace("v2", "v3")}).status_code == 415
    assert client.post("/v1/metrics", headers={"Content-Type": "text/plain"}).status_code == 415


@pytest.mark.parametrize("send", ROUTES)
def test_overload_asks_for_a_retry(client, send, monkeypatch):
    async def full(command):
        raise UnavailableError("the queue is full")

    monkeypatch.setattr(client.app.context.runtime, "submit", full)
    answer = send(client, next(devices), [(START, 1)])
    assert (answer.status_code, "Retry-After" in answer.headers, "queue is full" in answer.text) == (503, True, True)


def test_a_large_request(client):
    series = [("ifHCInOctets", {"instance": "large", "ifName": f"e{i}"}, [(START * 1000, 1)]) for i in range(2500)]
    assert client.post("/api/v1/write", content=snappy(write_v1(*series)), headers=PROTOBUF).status_code == 204
    assert client.get("/api/v1/scores", params={"link": "large/e2499:in"}).json()["scores"]


def test_captured_requests(client, shared, monkeypatch):
    monkeypatch.setattr("linkdrift.api.ingest.wall_clock", lambda: 1_798_165_000_000)  # just after their capture
    for name in ("a-1", "b-1", "a-2", "a-metadata", "a-3", "a-4-stale"):
        body = (shared / f"wire/rw1-{name}.pb.snappy").read_bytes()
        assert client.post("/api/v1/write", content=body, headers=PROTOBUF).status_code == 204
    (series,) = client.get("/api/v1/scores", params={"link": "router-b/Hu0/0/0/1:in"}).json()["scores"]
    assert (series["alias"], series["capacity_bps"]) == ('to "München", a=b\\c', pytest.approx(1e11))
    assert exported(client, "linkdrift_interface_changes_total")["speed_saturated"] > 0
    assert faults(client)["standby_replica"] > 0
