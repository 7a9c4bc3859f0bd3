"""What else moved, on steady traffic with known changes."""

import csv

import numpy as np
import pytest

from linkdrift.cli import run
from linkdrift.runtime import moves
from linkdrift.store.history import history
from tests.servers import app_client

START, STEP, POINTS = 1_735_689_600, 300, 2 * 288
WINDOW = slice(450, 462)
SIZES = {"r1/big:in": 1e9, "r1/big:out": 1e9, "=r2/small:in": 1e6, "=r2/small:out": 1e6, "r1/noisy:in": 1e8}
SIZES |= {"r1/gone:out": 1e7} | {f"r3/e{number}:in": 1e8 for number in range(10)}
FACTORS = {"=r2/small:out": 5, "=r2/small:in": 2, "r1/big:in": 1.3, "r1/gone:out": 0}


def span(points):
    return {"start": START + STEP * (points.start - 1), "end": START + STEP * (points.stop - 1)}


def send(client):
    noise = [0.5 if "noisy" in link else 0.02 for link in SIZES]
    rates = np.array(list(SIZES.values())) * np.random.default_rng(3).lognormal(0, noise, (POINTS, len(SIZES)))
    rates[WINDOW] *= [FACTORS.get(link, 1) for link in SIZES]
    for first in range(0, POINTS, 48):
        rows = [
            {"link": link, "time": START + STEP * point, "value": rate}
            for point in range(first, first + 48)
            for link, rate in zip(SIZES, rates[point], strict=True)
        ]
        assert not client.post("/api/v1/measurements", json={"kind": "rate", "measurements": rows}).json()["rejected"]
    return dict(zip(SIZES, rates.T, strict=True))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Its history is in all three places: blocks, the tree's nodes, and memory."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "_FLUSH_POINTS", 2500)
        patch.setattr(history, "_SCANNED_AT_ONCE", 1000)
        with app_client(tmp_path_factory.mktemp("movers")) as client:
            client.rates = send(client)
            yield client


def movers(client, **query):
    answer = client.get("/api/v1/movers", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()["movers"]


def test_each_port_is_ranked_once_and_against_its_own_baseline(client):
    found = movers(client, **span(WINDOW))
    assert [mover["link"] for mover in found[:3]] == ["r1/gone:out", "=r2/small:out", "r1/big:in"]
    assert [mover["ratio"] for mover in found[:3]] == pytest.approx([0, 5, 1.3], rel=0.05)
    assert len(found) == len({mover["port"] for mover in found}) == 14
    assert found[2]["strength"] > 2 * found[3]["strength"]
    assert movers(client, **span(WINDOW), order="change")[0]["link"] == "r1/big:in"


@pytest.mark.parametrize("points", [WINDOW, slice(100, POINTS), slice(POINTS - 1, POINTS)])
def test_the_figures_are_those_of_the_history(client, points):
    for mover in movers(client, **span(points), device="r1"):
        query = {"link": mover["link"], "start": span(points)["start"] + 1, "end": span(points)["end"]}
        scores = np.array([each["score"] for each in client.get("/api/v1/history", params=query).json()["points"]])
        assert mover["points"] == len(scores) == points.stop - points.start
        assert mover["rate"] == pytest.approx(client.rates[mover["link"]][points].mean())
        assert mover["score"] == pytest.approx(max(scores), abs=1e-3)
        if max(scores) < 2.5:
            assert mover["strength"] == pytest.approx(np.mean(scores**2) ** 0.5, abs=1e-3)


def test_a_short_move_still_leads_a_long_window(client):
    assert {mover["port"] for mover in movers(client, last="1d", limit=2)} == {"r1/gone", "=r2/small"}
    assert {mover["points"] for mover in movers(client)} == {12}
    assert movers(client, start=0, end=3600) == movers(client, metric="packets") == []


def test_an_alarm_gives_its_span_and_marks_its_own_ports(client):
    (alarm,) = client.get("/api/v1/alarms", params={"state": "all", "link": "r1/gone:out"}).json()["alarms"]
    found = movers(client, alarm=alarm["id"])
    assert (found[0]["port"], found[0]["ratio"] < 0.2) == ("r1/gone", True)
    assert {mover["port"] for mover in found if mover["in_alarm"]} == {link.split(":")[0] for link in alarm["links"]}
    assert movers(client, alarm=alarm["id"], others=True, limit=3) == [m for m in found if not m["in_alarm"]][:3]


def test_pages_follow_on(client):
    assert movers(client, **span(WINDOW), limit=3, cursor=3) == movers(client, **span(WINDOW))[3:6]


def test_refusals(client, monkeypatch):
    monkeypatch.setattr(moves, "MOST_POINTS", 1000)
    for query, status, cause in [
        ({"last": "1d"}, 413, "shorten it, or give a device"),
        ({"last": "1h", "start": 0}, 400, "either start or last"),
        ({"last": "night"}, 400, "not a duration"),
        ({"alarm": "7"}, 404, "no alarm has the id"),
    ]:
        answer = client.get("/api/v1/movers", params=query)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_the_command(client, tmp_path, capsys):
    window = [f"--{name}={time}" for name, time in span(WINDOW).items()]
    assert run(["movers", "--url", str(client.base_url), *window, "--limit", "2", "--csv", str(tmp_path / "m")]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:3] == ["r1/gone:out", "0", "bit/s"]
    assert [row["port"] for row in csv.DictReader((tmp_path / "m").read_text().splitlines())] == [
        "r1/gone",
        "'=r2/small",
    ]
