"""The night of a small carrier: its digest, and its failover's free hours."""

import contextlib
import csv
import io
import json

import pytest

from linkdrift.analysis.billing import failovers
from linkdrift.cli import run
from linkdrift.model.times import SECOND, format_time
from tests.servers import app_client, wait_for, webhook
from tests.service.api.traffic import Traffic
from tests.service.cluster.brokers import Threaded
from tests.service.cluster.incidents import AGO, BYPASS, END, FAILOVER, ROUTER_LOSS, TRUNK, carrier
from tests.service.cluster.test_fleet import CABLES, write
from tests.service.engine.fleets import IN, hours, time_at

COMMIT = 8e8
SETTINGS = f"""
[[profiles]]
links = ["dub/edge0:out"]
capacity_bps = 1e8

[[billing]]
name = "Bypass"
ports = ["{BYPASS[0]}"]
commit_bps = {COMMIT}
rule = "out"

[[billing]]
name = "=Small\\n\\u001b[31m"
ports = ["ams/edge*"]
commit_bps = 1e6
"""


def at(hour):
    return (time_at(hour) - AGO) // SECOND


def read(server, route, **query):
    answer = server.client.get(f"/api/v1/{route}", params=query)
    assert answer.status_code == 200, answer.text
    return answer.text if "format" in query else answer.json()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        patch, hook = stack.enter_context(pytest.MonkeyPatch.context()), stack.enter_context(webhook())
        patch.setattr(failovers, "KEPT_SECONDS", 0)
        patch.setattr(failovers, "WAIT_SECONDS", 60)
        settings = f'[cluster]\nkeyed = true\n[[notify.webhooks]]\nurl = "{hook.url}"\n{SETTINGS}'
        server = Threaded(stack, tmp_path_factory.mktemp("digest"), settings)
        server.empty = read(server, "digest")
        middle = FAILOVER[0] + 1
        write(server, 0, middle, 13)
        server.during = read(server, "digest"), read(server, "alarms", cause="failover"), server.client.get("/metrics")
        server.told = wait_for(lambda: [m for m in hook.received if m.get("alarm", {}).get("cause") == "failover"])
        write(server, middle, END, 3)
        yield server


def test_incidents_have_their_cause_length_and_loss(server):
    digest = read(server, "digest", start=at(40), end=at(END))
    by_cause = {entry["cause"]: entry for entry in reversed(digest["incidents"])}
    assert [entry["severity"] for entry in digest["incidents"]] == ["critical"] * 4 + ["warning"]
    assert by_cause.keys() == {"loss", "failover", "restart", "member_down"}
    assert by_cause["failover"]["seconds"] == pytest.approx((FAILOVER[1] - FAILOVER[0]) * 3600, abs=600)
    assert by_cause["failover"]["lost_bytes"] == 0
    entering = sum(rates[IN, 0, hours(*ROUTER_LOSS)].sum() for port, rates in carrier().rates.items() if "cph/" in port)
    assert digest["incidents"][0] == by_cause["loss"]
    assert by_cause["loss"]["lost_bytes"] == pytest.approx(0.06 * 60 * entering, rel=0.2)
    assert digest["headline"].startswith("5 incidents (4 critical), about ")
    assert digest["anomalies"][0]["cause"] == "drain"
    assert digest["open"] == digest["drifts"] == digest["wiring"] == []


def test_two_periods_share_a_loss_between_them(server):
    whole, *halves = (read(server, "digest", start=at(a), end=at(b)) for a, b in ((40, 49), (40, 45), (45, 49)))
    assert [each["counts"]["incidents"] for each in (whole, *halves)] == [1, 1, 1]
    assert 0 < halves[0]["lost_bytes"] == pytest.approx(whole["lost_bytes"] - halves[1]["lost_bytes"])


def test_what_is_open_is_told_first_with_its_length_so_far(server):
    digest = server.during[0]
    (failover,) = digest["open"]
    assert (failover["cause"], failover["end"], 40 * 60 <= failover["seconds"] <= 3600) == ("failover", None, True)
    assert digest["text"].splitlines()[3] == "Still open (1)"
    assert digest["text"].count(failover["summary"]) == 1


def test_what_needs_attention_now_is_in_any_period(server):
    digest = read(server, "digest", start=at(40), end=at(41))
    assert digest["headline"] == (
        "No incidents. 1 link full or about to fill, 1 billing warning and 1 doubt about the data."
    )
    assert [each["link"] for each in digest["filling"]] == ["dub/edge0:out"]
    assert [each["status"] for each in digest["billing"]] == ["passed"]
    assert "correct capacity_bps" in digest["doubts"][0]["summary"]


def test_a_period_with_no_points_is_not_called_quiet(server):
    assert server.empty["headline"].startswith("No points came in this period.")
    later = read(server, "digest", start=at(END + 1), end=at(END + 9))
    assert later["headline"].startswith("No points came in this period.")
    assert later["doubts"][0]["summary"].startswith(
        f"The newest point is from {format_time(at(END - 1) * SECOND)[:13]}"
    )


def test_each_cable_is_told_once_when_it_is_found_and_a_cut_list_keeps_its_count(server):
    digest = read(server, "digest", start=at(0), end=at(24))
    found = [tuple(sorted((each["port"], each["after"]))) for each in digest["wiring"] if each["change"] == "cable"]
    assert sorted(found) == sorted(CABLES | {("ams/ae0", "ber/ae0")})
    cut = read(server, "digest", start=at(0), end=at(24), limit=2)
    assert (len(cut["wiring"]), cut["counts"], cut["text"]) == (2, digest["counts"], digest["text"])
    assert f"- and {len(digest['wiring']) - 10} more\n" in cut["text"]


def test_the_text_and_the_csv_keep_names_as_text(server):
    text = read(server, "digest", format="text")
    assert text == read(server, "digest")["text"]
    assert "\n- =Small\\n\\x1b[31m has passed its commit of 1 Mbit/s" in text
    table = csv.DictReader(io.StringIO(read(server, "digest", format="csv")))
    assert [row["id"] for row in table] == [entry["id"] for entry in read(server, "digest")["incidents"]]
    (row,) = csv.DictReader(io.StringIO(read(server, "digest", format="csv", list="billing")))
    assert row["group"] == "'=Small\n\x1b[31m"


def test_the_command(server, tmp_path, capsys):
    asking = ["digest", "--url", server.url, "--last", "2d"]
    assert run([*asking, "--csv", str(tmp_path / "filling.csv"), "--list", "filling"]) == 0
    assert capsys.readouterr().out == read(server, "digest", last="2d", format="text")
    assert (tmp_path / "filling.csv").read_text().splitlines()[1].startswith("dub/edge0:out,")
    assert run([*asking, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == read(server, "digest", last="2d")


def test_a_failover_says_how_many_free_hours_are_left_wherever_it_is_told(server):
    _, listed, metrics = server.during
    (opened,), (ended,) = listed["alarms"], read(server, "alarms", cause="failover", state="all")["alarms"]
    assert opened["links"][0].split(":")[0] in TRUNK
    assert opened["free_hours"] == server.told[0]["alarm"]["free_hours"]
    assert opened["free_hours"]["Bypass"] - ended["free_hours"]["Bypass"] == pytest.approx(0.6, abs=0.2)
    bill = read(server, "billing", group="Bypass")
    assert bill["allowed_hours"] - ended["free_hours"]["Bypass"] == pytest.approx(1.5, abs=0.2)
    sentence = f"Billing group Bypass has {int(10 * opened['free_hours']['Bypass']) / 10} free hours of burst left."
    assert all(sentence in text for text in (opened["summary"], server.told[0]["title"], metrics.text))
    assert read(server, f"alarms/{ended['id']}") == ended


def test_a_cable_that_is_moved_is_a_change_of_wiring(tmp_path):
    cabled = '[[ports]]\nports = ["a/e0"]\npeer = "{}"'.format
    with app_client(tmp_path, cabled("b/e0")) as client:
        traffic = Traffic(client, [f"{device}/e0:{way}" for device in "abc" for way in ("in", "out")]).send(90)
        since = traffic.time
        traffic.send(10)
        (tmp_path / "linkdrift.toml").write_text(cabled("c/e0"))
        client.post("/api/v1/reload").raise_for_status()
        traffic.send(10)
        (change,) = wait_for(lambda: client.get("/api/v1/digest", params={"start": since}).json()["wiring"])
    assert (change["port"], change["before"], change["after"]) == ("a/e0", "b/e0", "c/e0")
