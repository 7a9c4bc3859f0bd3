import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from linkdrift.api import forecast as route
from linkdrift.api import forecast_cache
from linkdrift.model.times import SECOND, format_time
from tests.servers import app_client, wait_for

HOUR = 3600
LINK = "core1/xe-0/0/1:in"
LAST = int(time.time()) // HOUR * HOUR - HOUR
CONFIG = '[[profiles]]\nlinks = ["core1/*"]\ncapacity_bps = 24e6\nsaturation = 0.8\n'


def traffic(times):
    return 1e6 * (2 + np.sin(2 * np.pi * times / (24 * HOUR)))


def send(client, link, hours, last=LAST):
    times = last - HOUR * np.arange(hours)[::-1]
    rates = traffic(times) * np.random.default_rng(0).lognormal(0, 0.02, hours)
    rows = [{"time": t, "value": rate, "link": link} for t, rate in zip(times.tolist(), rates.tolist(), strict=True)]
    assert client.post("/api/v1/measurements", json={"kind": "rate", "measurements": rows}).json()["accepted"] == hours


def ask(client, link=LINK, **query):
    return client.get("/api/v1/forecast", params={"link": link, **query})


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("forecast"), CONFIG) as client:
        for link, hours in {LINK: 500, "day-old": 24, "new": 5, "newborn": 1}.items():
            send(client, link, hours)
        yield client


def test_points_follow_the_newest_one(client, monkeypatch):
    monkeypatch.setattr(route, "POINTS_PER_READ", 150)
    answer, times = ask(client).json(), LAST + HOUR * np.arange(1, 13)
    assert [point["time"] for point in answer["points"]] == [format_time(t * SECOND) for t in times]
    np.testing.assert_allclose([point["expected"] for point in answer["points"]], traffic(times), rtol=0.04)
    assert all(point["lower"] < point["expected"] < point["upper"] for point in answer["points"])
    assert (answer["link"], answer["model"], answer["notes"]) == (LINK, "auto", [])


def test_capacity_comes_from_the_profile_or_the_query(client):
    answer = ask(client, horizon="1d").json()
    assert answer["fill"]["threshold"] == pytest.approx(2.4e6)
    assert (answer["fill"]["status"], answer["fill"]["summary"]) == ("full", "already full")
    assert answer["fill"]["expected"] < answer["points"][0]["time"]
    assert answer["fill"] == ask(client, horizon="1h").json()["fill"]
    assert ask(client, capacity_bps=1e9).json()["fill"]["expected"] is None


def test_a_short_history_gets_a_simpler_model(client):
    answer = ask(client, "day-old").json()
    assert (answer["model"], answer["fill"], len(answer["points"])) == ("holt-winters", None, 12)
    assert "too little history for ARIMA" in answer["notes"][0]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"link": "new"}, 400, "too little history"),
        ({"link": "newborn"}, 400, "too little history"),
        ({"link": "nobody"}, 404, "no link"),
        ({"horizon": "soon"}, 400, "not a duration"),
        ({"horizon": "91d"}, 413, "forecast_horizon"),
        ({"model": "prophet"}, 422, "model"),
        ({"coverage": "nan"}, 422, "coverage"),
        ({"metric": "packets", "capacity_bps": 1}, 400, "capacity_bps"),
    ],
)
def test_refusals_name_the_cause(client, query, status, cause):
    answer = ask(client, **query)
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_a_slow_fit_holds_up_no_write_and_is_done_once(client, monkeypatch):
    fits, release, render = [], threading.Event(), route._render

    def held(*arguments):
        fits.append(arguments)
        release.wait(60)
        return render(*arguments)

    send(client, "busy", 100, LAST - HOUR)
    monkeypatch.setattr(route, "_render", held)
    monkeypatch.setattr(forecast_cache, "MOST_WAITING", 2)
    with ThreadPoolExecutor(2) as pool:
        try:
            twins = [pool.submit(ask, client, "busy") for _ in range(2)]
            wait_for(lambda: fits and client.app.context.forecasts._waiting == 2, "both requests")
            send(client, "other", 20)
            assert ask(client, "other").status_code == 503
        finally:
            release.set()
    assert twins[0].result().json() == twins[1].result().json() == ask(client, "busy").json()
    assert len(fits) == 1
    send(client, "busy", 1)
    assert ask(client, "busy").json()["points"][0]["time"] == format_time((LAST + HOUR) * SECOND)
