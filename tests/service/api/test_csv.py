"""Every list as CSV."""

import csv
import io

import pytest

from linkdrift.api import csv_answers
from tests.servers import app_client
from tests.service.api.traffic import AWKWARD, Traffic

LINKS = ["=cmd|' /C calc'!A0/e0:in", "r1/a;@SUM(1),\rb:out", AWKWARD, "Tokyo→Osaka"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("csv")
    (folder / "net.csv").write_text("link,source,target\nTokyo→Osaka,T,O\nback,O,T\n")
    settings = '[auth]\nadmin_tokens = "a"\nread_tokens = "r"\n[[networks]]\nname = "net"\ntopology = "net.csv"'
    with app_client(folder, settings) as client:
        client.headers["Authorization"] = "Bearer a"
        Traffic(client, LINKS).warm().fail()
        yield client


def table(client, path, **query):
    answer = client.get(f"/api/v1/{path}", params={"format": "csv", **query})
    assert answer.headers["content-type"] == "text/csv; charset=utf-8", answer.text
    reader = csv.DictReader(io.StringIO(answer.text, newline=""))
    return reader.fieldnames, list(reader)


def test_a_row_holds_what_the_json_does_and_names_stay_text(client):
    scores, (_, rows) = client.get("/api/v1/scores").json()["scores"], table(client, "scores")
    assert {row["link"] for row in rows} == {f"'{LINKS[0]}", *LINKS[1:]}
    for row, score in zip(rows, scores, strict=True):
        assert (float(row["score"]), row["time"], row["warming"]) == (score["score"], score["time"], "false")
        assert float(row["detectors.seasonal"]) == score["detectors"]["seasonal"]
        assert (row["labels.direction"], row["capacity_bps"]) == (score["labels"].get("direction", ""), "")


def test_each_name_in_a_joined_cell_stays_text(client):
    cells = ";".join(row["links"] for row in table(client, "alarms")[1])
    assert f"'{LINKS[0]}" in cells
    assert "r1/a\\;'@SUM(1)" in cells


def test_every_read_has_a_table_and_an_empty_list_has_its_header(client):
    paths = client.get("/openapi.json").json()["paths"]
    reads = {path: item["get"] for path, item in paths.items() if "get" in item and path.startswith("/api/")}
    lacking = {path for path, read in reads.items() if "text/csv" not in read["responses"]["200"]["content"]}
    assert lacking == {"/api/v1/alarms/{id}", "/api/v1/alarms/{id}/milestones", "/api/v1/events"}
    columns, rows = table(client, "silences")
    assert (columns[:2], rows) == (["id", "links"], [])
    assert {"bps.in", "bps.out"} < set(table(client, "ports")[0])
    assert [row["series"] for row in table(client, "status")[1]] == ["4"]


def test_an_answer_with_several_lists_gives_the_one_that_is_named(client):
    assert [row["link"] for row in table(client, "network", name="net")[1]] == ["Tokyo→Osaka", "back"]
    assert {row["name"] for row in table(client, "network", name="net", list="nodes")[1]} == {"T", "O"}
    columns, rows = table(client, "network/estimates", name="net", link="Tokyo→Osaka", list="estimates.points")
    assert columns == ["link", "points.time", "points.rate", "points.lower", "points.upper"]
    assert {row["link"] for row in rows} <= {"Tokyo→Osaka"}


def test_without_a_limit_it_holds_all_pages_and_with_one_it_links_to_the_next(client, monkeypatch):
    monkeypatch.setattr(csv_answers, "LARGEST_PAGE", 150)
    times = [point["time"] for point in client.get("/api/v1/history", params={"link": LINKS[1]}).json()["points"]]
    assert len(times) > 300
    assert [row["time"] for row in table(client, "history", link=LINKS[1])[1]] == times
    first = client.get("/api/v1/history", params={"link": LINKS[1], "limit": 2, "format": "csv"})
    second = client.get(first.url.join(first.links["next"]["url"]))
    assert [line.partition(",")[0] for line in second.text.splitlines()] == ["time", *times[2:4]]


@pytest.mark.parametrize(
    ("query", "token", "status", "cause"),
    [
        ("scores?format=csv", "wrong", 401, "token"),
        ("scores?format=xls", "r", 400, "format: give one of json, csv"),
        ("network?name=net&format=csv&list=x", "r", 400, "list: this answer has links, nodes"),
        ("history?link=nowhere&format=csv", "r", 404, "nowhere"),
    ],
)
def test_a_refusal_is_the_usual_one(client, query, token, status, cause):
    answer = client.get(f"/api/v1/{query}", headers={"Authorization": f"Bearer {token}"})
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)
