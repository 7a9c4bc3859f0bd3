import contextlib
import socket

import pytest

from linkdrift.api.dependencies import BODIES_IN_MEMORY
from tests.servers import app_client, wait_for

BODY, CONNECTIONS = 10_000, 20
LIMITS = f"[limits]\nbody_bytes = {BODY}\nstreams = 2\nsilences = 1\nseries = 2\nconnections = {CONNECTIONS}\n"
POST = b"POST /api/v1/measurements HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("limits"), LIMITS) as client:
        yield client


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("impatient"), '[limits]\nclient_timeout = "0.5s"') as client:
        yield client


def connect(client, data=b""):
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=30)
    connection.sendall(data)
    return connection


def until_closed(connection):
    with connection, connection.makefile("rb") as stream:
        return stream.read()


def test_a_large_body_is_refused_before_it_is_sent(client):
    with connect(client, POST % 10**12) as connection:
        assert connection.recv(1000).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("path", ["/api/v1/measurements", "/api/v1/write", "/api/v1/silences"])
def test_a_chunked_body_is_bounded_too(client, path):
    answer = client.post(path, content=iter([b" " * BODY, b"{}"]))
    assert answer.status_code == 413
    assert "limits.body_bytes" in answer.json()["detail"]


def test_bodies_under_way_are_bounded_together_and_released(client):
    context = client.app.context
    with contextlib.ExitStack() as stack:
        for _ in range(BODIES_IN_MEMORY):
            stack.enter_context(connect(client, POST % BODY + b" " * (BODY - 1)))
        wait_for(lambda: context.body_bytes == BODIES_IN_MEMORY * (BODY - 1))
        answer = client.post("/api/v1/measurements", json={"links": ["a"], "values": [1]})
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")
    wait_for(lambda: context.body_bytes == 0)


def test_streams_are_bounded(client):
    with client.stream("GET", "/api/v1/events"), client.stream("GET", "/api/v1/events"):
        answer = client.get("/api/v1/events")
        assert answer.status_code == 503
        assert "limits.streams" in answer.json()["detail"]


def test_silences_are_bounded(client):
    silence = {"links": ["a"], "duration": "1h"}
    assert client.post("/api/v1/silences", json=silence).status_code == 201
    assert "limits.silences" in client.post("/api/v1/silences", json=silence).json()["detail"]


def test_series_are_bounded(client):
    receipt = client.post("/api/v1/measurements", json={"links": ["a", "b", "c"], "values": [1, 1, 1]}).json()
    assert [each["index"] for each in receipt["rejected"]] == [2]


def test_connections_are_bounded(client):
    assert client.get("/healthz").is_success
    with contextlib.ExitStack() as stack:
        for _ in range(2 * CONNECTIONS):
            stack.enter_context(connect(client))
        assert until_closed(connect(client)) == b""
        assert client.get("/healthz").status_code == 503
    wait_for(lambda: client.get("/healthz").is_success)


def test_headers_are_bounded(client):
    with connect(client, b"GET /healthz HTTP/1.1\r\nX: " + b"x" * 70_000) as connection:
        assert b"headers are longer than" in connection.recv(1000)


@pytest.mark.parametrize("data", [b"", b"GET /healthz HTTP/1.1\r\nHo"])
def test_a_client_that_dawdles_over_its_headers_is_dropped(impatient, data):
    assert until_closed(connect(impatient, data)) == b""


def test_a_slow_body_gets_408(impatient):
    answer = until_closed(connect(impatient, POST % 100 + b"{"))
    assert answer.startswith(b"HTTP/1.1 408")
    assert b"limits.client_timeout" in answer


def test_a_client_that_reads_nothing_is_dropped(impatient):
    links = [f"{number:01000}" for number in range(1000)]
    assert impatient.post("/api/v1/measurements", json={"links": links, "values": [1] * 1000}).is_success
    requests = 20  # far more than the kernel's buffers hold
    with connect(impatient, b"GET /api/v1/scores HTTP/1.1\r\nHost: localhost\r\n\r\n" * requests) as connection:

        def is_dropped():
            try:
                return not connection.send(b"\r\n")
            except ConnectionError:
                return True

        wait_for(is_dropped, "the connection to be dropped")


def test_a_quiet_stream_outlives_the_timeout(impatient):
    with connect(impatient, b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n"):
        wait_for(lambda: impatient.app.context.streams == 1)
        until_closed(connect(impatient))
        until_closed(connect(impatient))
        assert impatient.app.context.streams == 1
