"""The requests that are served past FastAPI are answered as those that go through it."""

import socket

import pytest

from linkdrift.api import direct, ingest
from tests.servers import app_client, wait_for
from tests.service.api.test_access import TOKENS, bearer
from tests.service.api.traffic import Traffic

ALARMS = "/api/v1/alarms"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("direct"), TOKENS) as client:
        yield client


def seen(answer):
    headers = {name: value for name, value in answer.headers.items() if name != "date"}
    return answer.status_code, headers, answer.content


def test_every_write_that_is_declared_is_served_directly():
    assert {route.path for route in ingest.router.routes if "POST" in route.methods} == set(ingest.HANDLERS)


@pytest.mark.parametrize("path", ingest.HANDLERS)
def test_a_write_is_answered_alike(client, monkeypatch, path):
    def answers():
        kinds = {}, bearer("R"), bearer("W1"), bearer("W1") | {"Content-Type": "application/json"}
        return [seen(client.post(path, content=body, headers=each)) for each in kinds for body in (b"", b"{}")]

    served_directly = answers()
    assert client.app.context.body_bytes == 0
    monkeypatch.delitem(ingest.HANDLERS, path)
    assert served_directly == answers()
    wait_for(lambda: not client.app.context.body_bytes)  # FastAPI lets go of a body after the answer


def test_an_unforeseen_fault_in_a_write_is_a_500_and_is_logged(client, monkeypatch, caplog):
    monkeypatch.setattr(ingest.measurements, "decode", lambda *_, limits: 1 / 0)
    answer = client.post("/api/v1/measurements", content=b"{}", headers=bearer("W1") | {"Connection": "close"})
    assert (answer.status_code, answer.json()["detail"]) == (500, "the service failed: see its log")
    assert client.app.context.body_bytes == 0
    wait_for(lambda: "ZeroDivisionError" in caplog.text)


@pytest.mark.parametrize("query", ["", "?limit=1&state=all", "?limit=&kind=", "?format=csv", "?cursor=x", "?limit=0"])
def test_a_read_that_is_repeated_is_answered_alike(client, query):
    for headers in (bearer("R"), bearer("W1"), {}):
        client.app.context.prepared_reads.clear()
        first = seen(client.get(ALARMS + query, headers=headers))
        client.get(ALARMS + query, headers=bearer("A"))
        assert seen(client.get(ALARMS + query, headers=headers)) == first


def test_a_read_that_is_repeated_shows_each_change_at_once(client):
    traffic = Traffic(client, headers=bearer("A")).warm()
    assert traffic.open_alarms() == traffic.open_alarms() == []
    (alarm,) = traffic.send(10, level=0).open_alarms()
    client.post(f"{ALARMS}/{alarm['id']}/acknowledge", headers=bearer("A"))
    assert [each["acknowledged"] for each in traffic.open_alarms()] == [True]
    client.delete("/api/v1/links", params={"link": traffic.links[0]}, headers=bearer("A"))
    assert traffic.open_alarms() == []


def test_few_reads_are_remembered(client, monkeypatch):
    monkeypatch.setattr(direct, "_MOST_READS", 3)
    client.app.context.prepared_reads.clear()
    for limit in range(1, 6):
        client.get(ALARMS, params={"limit": limit}, headers=bearer("R"))
    assert [query for _, query in client.app.context.prepared_reads] == [b"limit=3", b"limit=4", b"limit=5"]


def test_pipelined_answers_come_whole_and_in_order(client):
    asked = [b"GET /healthz", b"HEAD /nothing", b"GET /ping", b"GET /openapi.json"]
    requests = b"".join(b"%b HTTP/1.1\r\nHost: localhost\r\n\r\n" % each for each in asked)
    with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=60) as connection:
        connection.sendall(requests[:-2] + b"Connection: close\r\n\r\n")
        with connection.makefile("rb") as stream:
            answers = stream.read().split(b"HTTP/1.1 ")[1:]
    assert [(int(answer[:3]), answer.partition(b"\r\n\r\n")[2]) for answer in answers] == [
        (200, client.get("/healthz").content),
        (404, b""),
        (204, b""),
        (200, client.get("/openapi.json").content),
    ]
