"""Several series on one grid of time, and a device's balance."""

import time

import numpy as np
import pandas as pd
import pytest

from linkdrift.analysis.estimates import means
from tests.servers import app_client
from tests.service.api.test_networks import get

END = int(time.time()) // 3600 * 3600
TIMES = END - 60 * np.arange(600)[::-1]
LINKS = [f"r1/{interface}:{direction}" for interface in ("a", "b") for direction in ("in", "out")]
RATES = pd.DataFrame(np.random.default_rng(1).uniform(1e6, 2e6, (len(TIMES), len(LINKS))), TIMES, LINKS)
GAP = slice(TIMES[300], TIMES[359])
RATES.loc[GAP, "r1/b:out"] = np.nan


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("rates")) as client:
        rows = [{"link": link, "time": at, "value": rate} for (at, link), rate in RATES.stack().dropna().items()]
        client.post("/api/v1/measurements", json={"kind": "rate", "measurements": rows}).raise_for_status()
        yield client


def by_bucket(answer):
    """The oracle's means, over the buckets that the answer names."""
    width, ends = int(answer["bucket_seconds"]), [int(pd.Timestamp(text).timestamp()) for text in answer["times"]]
    return pd.DataFrame([RATES.loc[end - width + 1 : end].mean() for end in ends], ends)


@pytest.mark.parametrize("buckets", [1, 7, 50, 2000])
def test_each_bucket_is_the_mean_of_its_points(client, buckets, monkeypatch):
    monkeypatch.setattr(means, "_POINTS_PER_READ", 128)
    answer = get(client, "rates", link=[*LINKS, "none"], start=TIMES[0], end=END, buckets=buckets)
    assert [each["link"] for each in answer["series"]] == LINKS
    assert 0 < len(answer["times"]) <= buckets
    assert answer["bucket_seconds"] % 60 == 0
    for each in answer["series"]:
        np.testing.assert_allclose(np.array(each["rates"], float), by_bucket(answer)[each["link"]], rtol=1e-5)


def test_a_balance_sums_the_ports_and_leaves_a_gap_blank(client):
    answer = get(client, "balance", device="r1", start=TIMES[0], end=END, buckets=61)
    assert (answer["ports"], answer["out_bps"].count(None)) == (2, 6)
    for direction in ("in", "out"):
        total = 8 * by_bucket(answer).filter(like=f":{direction}").sum(axis=1, skipna=False)
        np.testing.assert_allclose(np.array(answer[f"{direction}_bps"], float), total, rtol=1e-5)


def test_bad_questions_are_refused(client):
    assert "no device" in get(client, "balance", 404, device="r", start=0, end=END)["detail"]
    assert "shorter range" in get(client, "rates", 413, link=LINKS, start=0, end=END)["detail"]
    assert "before start" in get(client, "rates", 400, link=LINKS, start=END, end=0)["detail"]


def test_a_search_of_the_series_takes_several_words(client):
    assert [each["link"] for each in get(client, "scores", search="  OUT   r1/b ")["scores"]] == ["r1/b:out"]
