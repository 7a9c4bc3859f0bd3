import csv

import httpx
import pytest

from linkdrift.cli import run
from linkdrift.client import remote
from linkdrift.client.push import Answer
from linkdrift.model.errors import InputError, UnavailableError
from tests.servers import app_client, free_port, linkdrift, wait_for


def all_alarms(client):
    return client.get("/api/v1/alarms", params={"state": "all", "limit": 10_000}).json()["alarms"]


def test_a_real_service_gives_the_alarms_that_detect_gives(shared, tmp_path):
    case = shared / "eval/cases/abilene"
    traffic, topology = str(case / "traffic.csv.gz"), ["--topology", str(case / "topology.csv")]
    assert run(["detect", traffic, *topology, "--alarms", str(tmp_path / "alarms.csv")]) == 0
    keys = ("id", "start", "end", "kind", "severity", "links", "flow", "summary")
    expected = {
        tuple(row[key] for key in keys) for row in csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines())
    }
    assert len(expected) > 50

    def served():
        alarms = [alarm | {"links": ";".join(alarm["links"])} for alarm in all_alarms(service.client)]
        return {tuple(alarm[key] or "" for key in keys) for alarm in alarms}

    with linkdrift(tmp_path, args=topology) as service:
        assert run(["push", traffic, "--url", service.url]) == 0
        wait_for(lambda: all(each["final"] for each in service.client.get("/api/v1/scores").json()["scores"]))
        assert served() == expected


def test_tokens_limits_and_a_second_push(tmp_path, capsys, monkeypatch):
    path = tmp_path / "t.csv"
    rows = [
        f"{1_700_000_400 + 60 * n},東京,{series}\n"
        for n in reversed(range(20))
        for series in (f"bytes,counter,{2**64 - 10_000 + 60 * n}", f"packets,rate,{-1 if n == 5 else 2.5}")
    ]
    path.write_text("time,link,metric,kind,value\n" + "".join(rows), encoding="utf-8")
    with app_client(tmp_path, '[auth]\nwrite_tokens = ["a-long-write-token"]\n[limits]\nrows = 7\n') as client:
        push = ["push", str(path), "--url", str(client.base_url), "--prefix", "r1/"]
        assert run(push) == 2
        assert "401" in (error := capsys.readouterr().err)
        assert "--token" in error
        monkeypatch.setenv("LINKDRIFT_TOKEN", "a-long-write-token")
        assert run(push) == 0
        printed = capsys.readouterr()
        assert "39 accepted, 0 duplicate, 0 late, 1 rejected" in printed.out
        assert "the value is negative" in printed.err
        scores = client.get("/api/v1/scores", params={"link": "r1/東京"}).json()["scores"]
        assert {each["metric"]: each["rate"] for each in scores} == {"bytes": 1, "packets": 2.5}
        assert run(push) == 0
        assert ": 0 accepted" in capsys.readouterr().out


def test_nothing_listens(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("time,a\n1700000000,1\n")
    assert run(["push", str(tmp_path / "t.csv"), "--url", f"http://me:secret@127.0.0.1:{free_port()}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot reach http://127.0.0.1" in line
    assert "secret" not in line


@pytest.fixture
def scripted(monkeypatch):
    """A `Remote` that gets these answers in turn, and the pauses that it made."""
    pauses, client = [], httpx.Client
    monkeypatch.setattr(remote.time, "sleep", pauses.append)

    def make(*answers):
        left = list(answers)

        def answer(_):
            if isinstance(left[0], Exception):
                raise left.pop(0)
            return left.pop(0)

        monkeypatch.setattr(httpx, "Client", lambda **given: client(**given, transport=httpx.MockTransport(answer)))
        return remote.Remote("http://127.0.0.1:1", None), pauses

    return make


def test_waits_for_a_busy_or_restarting_service(scripted):
    busy = httpx.Response(503, headers={"Retry-After": "2"})
    service, pauses = scripted(busy, httpx.ConnectError("refused"), httpx.Response(200, json=7))
    assert service.ask("POST", "/") == 7
    assert pauses == [2, 0.5]


@pytest.mark.parametrize(
    ("answer", "error", "cause"),
    [
        (httpx.Response(503, json={"detail": "the disk is full"}), UnavailableError, "gave up.*the disk is full"),
        (httpx.Response(500), UnavailableError, "failed: 500"),
        (httpx.Response(200, text="<html>"), InputError, "another kind of server"),
        (httpx.Response(302, headers={"Location": "/login"}), InputError, "to /login"),
    ],
)
def test_other_answers_are_explained(scripted, answer, error, cause):
    with pytest.raises(error, match=cause):
        scripted(answer)[0].ask("POST", "/", Answer, patience=0)


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://", "http://127.0.0.1:port", "http://127.0.0.1:99999"])
def test_what_is_no_address(url):
    with pytest.raises(InputError, match="--url is not an address"):
        remote.Remote(url, None)
