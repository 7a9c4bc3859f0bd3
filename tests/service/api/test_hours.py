"""What is left of a link's past once its points have gone, and bills from points that are rounded."""

import io

import numpy as np
import pandas as pd
import pytest

from linkdrift.store.history import history, recent
from linkdrift_core import forecast as core_forecast
from tests.servers import app_client

LINK, STEP, DAYS, RETENTION = "core1/xe-0/0/1:in", 300, 24, 9
START = 1_078_099_200
TIMES = START + STEP * np.arange(DAYS * 288 + 1)
GROWING = 1e9 * (2 + np.sin(2 * np.pi * TIMES / 86_400)) * (1 + np.arange(len(TIMES)) / 288 / 50)
COUNTS = (STEP * GROWING * np.random.default_rng(0).lognormal(0, 0.02, len(TIMES))).astype(np.int64).cumsum()
RATES = pd.Series(np.diff(COUNTS) / STEP, pd.to_datetime(TIMES[1:], unit="s", utc=True))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("hours"), f'[storage]\nretention = "{RETENTION}d"\n'
    with pytest.MonkeyPatch.context() as patch, app_client(folder, config) as client:
        patch.setattr(recent, "KEPT_POINTS", 0)
        patch.setattr(history, "_FLUSH_POINTS", 200)
        for day in np.array_split(np.arange(len(TIMES)), DAYS):
            body = {"link": LINK, "kind": "counter", "times": TIMES[day].tolist(), "values": COUNTS[day].tolist()}
            client.post("/api/v1/measurements", json=body).raise_for_status()
        yield client


def get(client, route, **query):
    return client.get(f"/api/v1/{route}", params={"link": LINK, **query}).raise_for_status().json()


def spans(step):
    return RATES.resample(step, closed="right", label="right")


@pytest.mark.parametrize(("step", "span"), [("1h", "1h"), ("1d", "24h")])
def test_summaries_reach_back_past_the_retention(client, step, span):
    assert len(get(client, "history", limit=10_000)["points"]) == RETENTION * 288 + 1
    found = pd.DataFrame(get(client, "history", step=step)["points"])
    expected = spans(span).agg(rate="mean", lowest="min", peak="max")
    assert pd.to_datetime(found["time"]).tolist() == expected.index.tolist()
    np.testing.assert_allclose(found[list(expected)], expected, rtol=1e-3)


def test_summaries_come_in_pages_and_whole(client):
    days = get(client, "history", step="1d")["points"]
    asked = {"step": "1d", "start": START + 86_400 + 7200, "end": START + 4 * 86_400 + 7200, "limit": 3}
    first = get(client, "history", **asked)
    second = get(client, "history", **asked, cursor=first["next_cursor"])
    assert (first["points"], second["points"], second["next_cursor"]) == (days[1:4], days[4:5], None)


def test_summaries_come_as_csv(client):
    text = client.get("/api/v1/history", params={"link": LINK, "step": "1d", "format": "csv"}).text
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text))["peak"], spans("24h").max(), rtol=1e-3)


def test_what_cannot_be_summed_up_is_refused(client):
    def status(route, **query):
        return client.get(f"/api/v1/{route}", params=query).status_code

    assert status("history", link="nobody", step="1h") == status("capacity/history", link="nobody") == 404
    assert status("history", link=LINK, step="1h", thin=100) == 400
    assert status("history", link=LINK, step="5m") in (400, 422)


def test_capacity_has_every_day(client):
    found = pd.DataFrame(get(client, "capacity/history")["days"])
    busiest = spans("1h").mean().resample("24h", closed="right").max()
    assert pd.to_datetime(found["day"]).tolist() == busiest.index.tolist()
    expected = np.transpose([spans("24h").mean(), busiest, spans("24h").max()])
    np.testing.assert_allclose(found[["mean_bps", "busy_hour_bps", "peak_bps"]], 8 * expected, rtol=1e-3)


def test_a_bill_from_rounded_points_is_that_of_the_counters(client):
    start, end = TIMES[[-8 * 288 - 1, -4 * 288 - 1]].tolist()
    assert get(client, "history", start=start, end=end)["points"][-1]["chart"] is None
    samples = np.sort(RATES.to_numpy()[-8 * 288 : -4 * 288])
    expected = 8 * samples[int(np.ceil(0.95 * len(samples))) - 1]
    assert get(client, "billing", start=start, end=end)["percentile_bps"] == pytest.approx(expected, rel=6e-8)


def test_a_long_forecast_is_given_the_hours_before_the_retention(client, monkeypatch):
    given = []

    def spy(values, *arguments, **options):
        given.append(values)
        return forecast(values[-50:], *arguments, **options)

    forecast = core_forecast.forecast
    monkeypatch.setattr(core_forecast, "forecast", spy)
    for horizon in ("1d", "8d"):
        assert get(client, "forecast", horizon=horizon, model="average")["points"]
    assert len(given[0]) == RETENTION * 288 + 1
    np.testing.assert_allclose(given[1][1:].reshape(-1, 12).mean(axis=1), spans("1h").mean()[1:], rtol=5e-3)
