import csv
import io
import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from linkdrift.api import capacity_metrics
from linkdrift.cli import run
from tests.servers import app_client, program
from tests.service.api.filling import SETTINGS, body, day
from tests.service.api.traffic import AWKWARD

ODD = f"r2/{AWKWARD}:in"
MEMBERS = ["r1/m0:out", "r1/m1:out", "r1/m2:out"]
IN_ORDER = ["r2/full:in", ODD, "r2/later:in", *MEMBERS, "r2/young:in", "r2/flat:in", "=unknown"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(
        tmp_path_factory.mktemp("capacity"), SETTINGS + '[auth]\nread_tokens = ["R"]\nwrite_tokens = ["W"]'
    ) as client:
        client.headers["Authorization"] = "Bearer R"
        for each in (
            body(["r2/full:in"], busy=9.5e9),
            body([ODD], busy=8.05e9),
            body(["r2/later:in"], busy=6.05e9),
            body(MEMBERS, busy=5.025e9, growth=5e7),
            body(["r2/young:in"], slice(-5 * 24, None)),
            body(["r2/flat:in", "=unknown"], busy=2e9, growth=0),
            body(["r2/full:in"]) | {"metric": "packets", "unit": "bytes"},
        ):
            assert (
                client.post("/api/v1/measurements", json=each, headers={"Authorization": "Bearer W"}).json()["rejected"]
                == []
            )
        yield client


def ask(client, **query):
    answer = client.get("/api/v1/capacity", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()


def names(client, **query):
    return [each["link"] for each in ask(client, **query)["links"]]


def test_the_soonest_come_first_each_with_its_days(client):
    answer = ask(client)
    links = {each["link"]: each for each in answer["links"]}
    assert list(links) == IN_ORDER
    assert answer["counts"] == {"full": 1, "filling": 5, "may_fill": 0, "too_early": 1, "clear": 1, "no_capacity": 1}
    later = links["r2/later:in"]
    assert [later[key] for key in ("capacity_bps", "full_bps", "busy_bps")] == [1e10, 9e9, 6.05e9]
    assert later["growth_bps_per_day"] == pytest.approx(1e8, rel=0.01)
    assert day(20) < later["fills"]["earliest"] < later["fills"]["expected"] == day(30) < later["fills"]["latest"]
    assert set(links["r2/full:in"]["fills"].values()) == {day(0)}
    for link, words in (
        ("r2/young:in", "too early to tell"),
        ("r2/flat:in", "by 2024-03-03"),
        ("=unknown", "not known"),
    ):
        assert set(links[link]["fills"].values()) == {None}
        assert words in links[link]["summary"]


def test_a_bundle_says_until_when_it_survives_the_loss_of_a_member(client):
    links = ask(client, sort="redundancy")["links"]
    assert [each["link"] for each in links] == MEMBERS
    bundle = links[0]["bundle"]
    assert [bundle[key] for key in ("name", "members", "capacity_bps", "survives")] == ["r1/ae0", 3, 2e10, True]
    assert bundle["until"]["expected"] == day(20)


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ({"within": "15d"}, IN_ORDER[:2]),
        ({"status": ["clear", "too_early"]}, IN_ORDER[6:8]),
        ({"link": ODD}, [ODD]),
        ({"link": "nobody"}, []),
        ({"search": "R2 LATE"}, ["r2/later:in"]),
        ({"device": "r1"}, MEMBERS),
        ({"bundle": "r1/ae0"}, MEMBERS),
        ({"sort": "link"}, sorted(IN_ORDER)),
        ({"sort": "utilisation", "limit": 2}, IN_ORDER[:2]),
    ],
)
def test_filters_and_orders(client, query, wanted):
    assert names(client, **query) == wanted


@pytest.mark.parametrize("sort", ["fills", "growth", "link"])
def test_pages_give_each_link_once(client, sort):
    found, cursor = [], ""
    while cursor is not None:
        page = ask(client, sort=sort, limit=2, cursor=cursor)
        found, cursor = found + [each["link"] for each in page["links"]], page["next_cursor"]
    assert found == names(client, sort=sort)


@pytest.mark.parametrize("query", [{"cursor": "é"}, {"cursor": "WzFd"}, {"within": "soon"}, {"status": "fuller"}])
def test_a_bad_query_is_refused_by_name(client, query):
    answer = client.get("/api/v1/capacity", params=query)
    assert answer.status_code in (400, 422)
    assert any(word in answer.json()["detail"] for word in query.popitem())


def test_a_read_token_is_needed(client):
    assert client.get("/api/v1/capacity", headers={"Authorization": ""}).status_code == 401


def test_a_forecast_gives_the_same_days_at_any_horizon(client):
    (link,) = ask(client, link="r2/later:in")["links"]
    for horizon in ("1h", "60d"):
        fill = client.get("/api/v1/forecast", params={"link": link["link"], "horizon": horizon}).json()["fill"]
        assert [fill[key] for key in ("possible", "expected", "latest")] == list(link["fills"].values())


def test_the_command_gives_the_routes_json_and_csv(client, tmp_path, capsys):
    arguments = ["capacity", "--url", str(client.base_url), "--token", "R"]
    assert run([*arguments, "--json", "--csv", str(tmp_path / "out.csv")]) == 0
    assert json.loads(capsys.readouterr().out)["links"] == ask(client)["links"]
    served = client.get("/api/v1/capacity", params={"format": "csv"}).content
    assert (tmp_path / "out.csv").read_bytes() == served
    rows = list(csv.DictReader(io.StringIO(served.decode("utf-8-sig"))))
    assert (rows[2]["fills.expected"], rows[-1]["link"]) == (day(30), "'=unknown")

    assert run([*arguments, "--link", "r1/*", "--limit", "2"]) == 0
    printed = capsys.readouterr().out
    assert (printed.count("r1/m"), printed.count("r1/ae0 survives"), printed.count("--limit")) == (2, 1, 1)


def scrape(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {family.name.removeprefix("linkdrift_"): family.samples for family in families}


def test_metrics_have_the_links_and_bundles_that_fill(client):
    found = scrape(client)
    days = {
        each.labels["link"]: each.value / 86400 for each in found["fill_seconds"] if each.labels["bound"] == "expected"
    }
    assert days == {"r2/full:in": 0, ODD: 10, "r2/later:in": 30} | dict.fromkeys(MEMBERS, 80)
    assert found["busy_ratio"][0][1:3] == (
        {"link": "r2/full:in", "device": "r2", "interface": "full", "direction": "in"},
        0.95,
    )
    assert found["redundancy_seconds"][1][1:3] == (
        {"bundle": "r1/ae0", "direction": "out", "bound": "expected"},
        20 * 86400,
    )
    assert len(found["redundancy_seconds"]) == 3
    assert sum(each.value for each in found["capacity_links"]) == len(IN_ORDER)
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=client.get("/metrics").content)
    assert checked.returncode == 0


def test_a_large_fleet_exports_the_soonest_and_is_not_ranked_for_each_scrape(client, monkeypatch):
    monkeypatch.setattr(
        client.app.context, "capacity_lines", capacity_metrics.CapacityLines(client.app.context.runtime)
    )
    monkeypatch.setattr(capacity_metrics, "LARGE_FLEET", 5)
    for most in (2, 3):
        monkeypatch.setattr(capacity_metrics, "MOST_LINKS", most)
        assert [each.labels["link"] for each in scrape(client)["busy_ratio"]] == IN_ORDER[:2]
