import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift.api import history
from linkdrift.model.times import format_time
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.detection.tables import SCORED
from tests.servers import app_client, wait_for
from tests.service.api.traffic import AWKWARD, RATE, STEP, WARM, Traffic

FAILED, MENDED = "core1/xe-0/0/1:in", "core2/et1:out"
STEADY = [AWKWARD, "Tokyo→Osaka", "edge:ge0:in"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("reads")) as client:
        client.failed = Traffic(client, [FAILED]).warm().send(80)
        client.alarm = client.failed.fail()
        mended = Traffic(client, [MENDED]).warm()
        mended.fail()
        mended.recover()
        Traffic(client, STEADY).warm()
        client.post("/api/v1/measurements", json={"metric": "packets", "links": ["new"], "values": [1]})
        yield client


def get(client, route, **params):
    answer = client.get(f"/api/v1/{route}", params=params)
    assert answer.status_code == 200, answer.text
    return answer.json()


def every_page(client, route, key, **params):
    pages = [get(client, route, **params)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(get(client, route, **params, cursor=cursor))
    assert all(0 < len(page[key]) <= params["limit"] for page in pages)
    return [item for page in pages for item in page[key]]


def test_scores_come_highest_first_with_the_warming_last(client):
    *warm, new = get(client, "scores")["scores"]
    assert [each["score"] for each in warm] == sorted((each["score"] for each in warm), reverse=True)
    assert (warm[0]["link"], warm[0]["rate"], warm[0]["points"]) == (FAILED, 0, WARM + 90)
    assert warm[0]["labels"] == {"device": "core1", "interface": "xe-0/0/1", "direction": "in"}
    assert (warm[0]["time"], warm[0]["step_seconds"]) == (format_time(client.failed.time * 1000), STEP)
    assert all(each["lower"] < RATE < each["upper"] for each in warm if each["link"] in STEADY)
    assert (new["link"], new["warming"], new["score"], new["warm_up"]) == ("new", True, None, 0)
    assert new["detectors"] == dict.fromkeys(DETECTOR_NAMES)


@pytest.mark.parametrize(
    ("params", "links"),
    [
        ({"link": AWKWARD}, {AWKWARD}),
        ({"search": "CORE"}, {FAILED, MENDED}),
        ({"search": "%"}, {AWKWARD}),
        ({"metric": "packets"}, {"new"}),
        ({"link": "core"}, set()),
        ({"device": "core1"}, {FAILED}),
        ({"device": "core"}, set()),
        ({"device": "edge", "interface": "ge0", "direction": "in"}, {"edge:ge0:in"}),
        ({"interface": "xe-0/0/1"}, {FAILED}),
        ({"interface": "core1"}, set()),
        ({"direction": "in"}, {FAILED, "edge:ge0:in"}),
        ({"direction": "in", "search": "core"}, {FAILED}),
        ({"direction": "out", "link": FAILED}, set()),
        ({"device": "core1", "link": "unknown", "search": "core"}, set()),
        ({"link": "", "metric": "", "device": "", "direction": ""}, {FAILED, MENDED, "new", *STEADY}),
    ],
)
def test_score_filters(client, params, links):
    assert {each["link"] for each in get(client, "scores", **params)["scores"]} == links


@pytest.mark.parametrize(
    ("labels", "links"),
    [
        ({"device": "core1"}, {FAILED}),
        ({"interface": "et1"}, {MENDED}),
        ({"direction": "out"}, {MENDED}),
        ({"device": "core1", "direction": "out"}, set()),
        ({"device": "core%"}, set()),
    ],
)
def test_alarms_are_found_by_their_links_labels(client, labels, links):
    assert {alarm["links"][0] for alarm in get(client, "alarms", state="all", **labels)["alarms"]} == links


@pytest.mark.parametrize(
    ("route", "key", "params"),
    [
        ("scores", "scores", {"limit": 2}),
        ("history", "points", {"link": FAILED, "limit": 70}),
        ("alarms", "alarms", {"state": "all", "limit": 1}),
    ],
)
def test_pages_add_up_to_the_whole_list(client, route, key, params):
    whole = get(client, route, **params | {"limit": 10_000})[key]
    assert len(whole) > params["limit"]
    assert every_page(client, route, key, **params) == whole


@pytest.mark.parametrize(
    ("route", "given", "blank"),
    [
        ("scores", {}, "link metric limit cursor search"),
        ("history", {"link": FAILED}, "metric start end thin limit"),
        ("alarms", {}, "state link metric kind severity start end"),
        ("forecast", {"link": FAILED}, "metric horizon model coverage"),
    ],
)
def test_a_blank_parameter_means_its_default(client, route, given, blank):
    assert get(client, route, **given, **dict.fromkeys(blank.split(), "")) == get(client, route, **given)


def test_history_has_every_scored_field(client):
    point = get(client, "history", link=FAILED)["points"][-1]
    assert {*point, *point["detectors"]} == {*SCORED.names, "detectors"} - {"series"}
    (latest,) = get(client, "scores", link=FAILED)["scores"]
    assert all(point[key] == pytest.approx(latest[key], rel=1e-2) for key in ("rate", "expected", "upper", "score"))


def test_history_takes_both_spellings_of_time_and_includes_its_ends(client):
    start = client.failed.first + 10 * STEP
    in_tokyo = format_time((start + 2 * STEP + 9 * 3600) * 1000).replace("Z", "+09:00")
    points = client.get(f"/api/v1/history?link={FAILED}&start={start}&end={in_tokyo}").json()["points"]
    assert [point["time"] for point in points] == [format_time((start + n * STEP) * 1000) for n in range(3)]


def test_thinned_history_keeps_the_extremes_however_it_is_read(client, monkeypatch):
    whole = get(client, "history", link=MENDED)["points"]
    thinned = get(client, "history", link=MENDED, thin=30)
    assert 10 <= len(thinned["points"]) <= 30
    assert all(point in whole for point in thinned["points"])
    for pick, key in ((min, "rate"), (max, "rate"), (max, "score")):
        assert pick(point[key] or 0 for point in thinned["points"]) == pick(point[key] or 0 for point in whole)
    monkeypatch.setattr(history, "POINTS_PER_READ", 37)
    assert get(client, "history", link=MENDED, thin=30) == thinned
    assert get(client, "history", link=MENDED, thin=len(whole))["points"] == whole


@given(st.lists(st.floats(0, 9, width=32) | st.just(np.nan), min_size=1, max_size=40), st.integers(1, 12))
def test_extremes_agree_with_a_loop(rates, width):
    points = np.zeros(len(rates), SCORED)
    points["time"], points["rate"], points["score"] = np.arange(len(rates)), rates, rates[::-1]
    kept = history.extremes(points, 0, width)
    for bucket in range(-(-len(rates) // width)):
        every, some = (each[each["time"] // width == bucket] for each in (points, kept))
        assert 1 <= len(some) <= 3
        for pick, key in ((np.fmin, "rate"), (np.fmax, "rate"), (np.fmax, "score")):
            np.testing.assert_equal(pick.reduce(some[key]), pick.reduce(every[key]))


def test_alarms_by_state_link_and_id(client):
    def links(**params):
        return {link for alarm in get(client, "alarms", **params)["alarms"] for link in alarm["links"]}

    assert links() == links(state="open") == {FAILED}
    assert MENDED in links(state="resolved")
    assert links(state="all", link=MENDED) == {MENDED}
    assert links(state="all", end=client.failed.first) == links(state="all", kind="saturation") == set()
    alarm = get(client, f"alarms/{client.alarm['id']}")
    assert alarm == client.alarm
    assert {"id", "start", "end", "end_reason", "kind", "severity", "links", "flow", "score", "summary"} <= set(alarm)


def test_the_heat_map_holds_each_buckets_highest_score_and_puts_alarmed_links_first(client):
    span = {"start": client.failed.first, "end": client.failed.time}
    heat = get(client, "heatmap", **span, rows=2, buckets=20)
    assert {row["link"] for row in heat["rows"]} == {FAILED, MENDED}
    assert 15 < len(heat["times"]) <= 20
    assert heat["bucket_seconds"] % STEP == 0
    for row in heat["rows"]:
        points = get(client, "history", link=row["link"])["points"]
        for start, end, score in zip(heat["times"], [*heat["times"][1:], "9"], row["scores"], strict=True):
            inside = [each["score"] for each in points if start <= each["time"] < end and each["score"] is not None]
            assert score == (pytest.approx(max(inside), rel=0.01, abs=0.01) if inside else None)
    assert [row["link"] for row in get(client, "heatmap", search="tokyo")["rows"]] == ["Tokyo→Osaka"]


def test_status(client):
    wait_for(lambda: get(client, "status")["series"] == 6)
    status = get(client, "status")
    assert (status["series"], status["warming"], status["problems"]) == (6, 1, [])
    assert status["open_alarms"][client.alarm["severity"]] == sum(status["open_alarms"].values()) == 1
    assert status["rights"] == ["read", "write", "admin"]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("history", 422, "link: Field required"),
        ("history?link=nowhere", 404, "there is no link 'nowhere'"),
        ("history?link=new&start=yesterday", 422, "start: 'yesterday' is not a time"),
        ("history?link=new&start=2026-01-05T10:00:00", 422, "is not a time"),
        ("history?link=new&end=1767607200000", 422, "seconds, not milliseconds"),
        ("history?link=new&start=20&end=10", 400, "is before start"),
        ("scores?limit=10001", 422, "limit: Input should be less than or equal to 10000"),
        ("scores?cursor=-1", 400, "cursor"),
        ("alarms?cursor=x", 400, "cursor"),
        ("events?cursor=x", 400, "cursor"),
        ("alarms?state=closed", 422, "'open', 'resolved' or 'all'"),
        ("alarms/0", 404, "no alarm has the id '0'"),
        ("heatmap?start=0", 413, "limits.time_span"),
    ],
)
def test_a_refusal_names_its_cause(client, path, status, cause):
    answer = client.get(f"/api/v1/{path}")
    assert answer.status_code == status
    assert cause in answer.json()["detail"]
