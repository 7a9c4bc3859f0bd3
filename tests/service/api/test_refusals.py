"""Each refusal on a collector's route, as that collector reads it."""

import contextlib
import json

import httpx
import pytest
from google.protobuf import json_format
from google.rpc import code_pb2, status_pb2
from influxdb_client import InfluxDBClient

from tests.servers import app_client, wait_for
from tests.service.api.test_limits import connect, until_closed

CONNECTIONS = 8
SETTINGS = f"""
[auth]
write_tokens = ["W"]
read_tokens = ["R"]
[limits]
body_bytes = 1000
connections = {CONNECTIONS}
"""
SENDERS = [("/write", "text/plain"), ("/v1/metrics", "application/json"), ("/v1/metrics", "application/x-protobuf")]
CODES = {
    400: code_pb2.INVALID_ARGUMENT,
    401: code_pb2.UNAUTHENTICATED,
    403: code_pb2.PERMISSION_DENIED,
    405: code_pb2.UNIMPLEMENTED,
    413: code_pb2.RESOURCE_EXHAUSTED,
    415: code_pb2.INVALID_ARGUMENT,
    500: code_pb2.INTERNAL,
    503: code_pb2.UNAVAILABLE,
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("refusals"), SETTINGS) as client:
        client.headers["Connection"] = "close"
        yield client


@pytest.fixture(params=SENDERS, ids=lambda sender: sender[1])
def sender(request):
    return request.param


def reason(sender, status, content_type, body):
    path, media_type = sender
    if path == "/write":
        return json.loads(body)["error"]
    assert content_type == media_type
    if media_type == "application/x-protobuf":
        return status_pb2.Status.FromString(body).message
    found = json_format.Parse(body, status_pb2.Status())
    assert found.code == CODES[status]
    return found.message


def refused(client, sender, body=b"\xff", token="W", method="POST", **headers):
    headers |= {"Content-Type": sender[1], "Authorization": f"Bearer {token}"}
    answer = client.request(method, sender[0], content=body, headers=headers)
    assert ("retry-after" in answer.headers) == (answer.status_code == 503)
    return answer.status_code, reason(sender, answer.status_code, answer.headers["content-type"], answer.content)


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ({"body": b"interface,host=a,ifName=b ifHCInOctets=1i x\xff"}, 400, ""),
        ({"token": "X"}, 401, "auth.write_tokens"),
        ({"token": "R"}, 403, "auth.write_tokens"),
        ({"method": "PUT"}, 405, "Not Allowed"),
        ({"body": b" " * 1001}, 413, "limits.body_bytes"),
        ({"Content-Encoding": "rar"}, 415, "Content-Encoding"),
    ],
)
def test_a_bad_request(client, sender, fault, status, words):
    found, said = refused(client, sender, **fault)
    assert found == status
    assert said
    assert words in said


def test_a_service_that_is_not_ready(client, sender, monkeypatch):
    monkeypatch.setattr(client.app.context, "ready", False)
    assert refused(client, sender) == (503, "the service is starting or stopping: try again shortly")


def test_a_failure_that_was_not_foreseen(client, sender, monkeypatch):
    monkeypatch.setattr(client.app.context, "mapper", lambda: 1 / 0)
    assert refused(client, sender) == (500, "the service failed: see its log")


def test_too_many_connections(client, sender):
    with contextlib.ExitStack() as stack:
        for _ in range(CONNECTIONS):
            stack.enter_context(connect(client))
        assert refused(client, sender) == (503, f"all of limits.connections, {CONNECTIONS}, are open")
    wait_for(lambda: client.get("/healthz").is_success)


def test_headers_that_are_too_long(client, sender):
    request = "POST {}?a=b HTTP/1.1\r\nContent-Type: {}\r\nX: ".format(*sender).ljust(65_537, "x")
    head, _, body = until_closed(connect(client, request.encode())).partition(b"\r\n\r\n")
    headers = httpx.Headers([tuple(line.split(b": ", 1)) for line in head.split(b"\r\n")[1:]])
    assert (head.split()[1], int(headers["content-length"])) == (b"400", len(body))
    assert "headers are longer than" in reason(sender, 400, headers["content-type"], body)


@pytest.mark.filterwarnings("ignore:This method is deprecated")
def test_influx_clients_probe_with_no_token(client, monkeypatch):
    with InfluxDBClient(str(client.base_url).rstrip("/"), token="") as influx:
        assert (influx.ping(), influx.health().status) == (True, "pass")
    monkeypatch.setattr(client.app.context, "ready", False)
    answer = client.get("/health")
    assert (answer.status_code, answer.json()["status"]) == (503, "fail")
