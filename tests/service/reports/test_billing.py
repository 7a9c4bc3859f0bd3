"""Bills from a running service, against an independent calculation from the raw counters."""

import csv
import json
from datetime import UTC, datetime

import pytest

from linkdrift.analysis.billing.months import billing_month, month_holding
from linkdrift.cli import run
from linkdrift.model.errors import InputError
from linkdrift.model.times import format_time
from linkdrift.settings import load_settings
from tests.servers import app_client
from tests.service.reports import counters
from tests.service.reports.counters import END, LAST, LINKS, PORTS, START, local, percentile, summed

INWARD, OUTWARD = tuple(LINKS[0::2]), tuple(LINKS[1::2])
COMMIT = 4.05e9
SETTINGS = f"""
[[billing]]
name = "=Transit"
ports = ["edge*/*xe-0/0/0"]
commit_bps = {COMMIT}
billing_day = 15
timezone = "Europe/Berlin"

[[billing]]
name = "Typo"
ports = ["edge9/e0"]
commit_bps = 1e9
"""


def exactly(value):
    return pytest.approx(value, rel=1e-9)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("billing"), SETTINGS) as client:
        counters.send(client, until=local(3, 28))
        client.early = bill(client, group="=Transit")
        counters.send(client, after=local(3, 28))
        yield client


def bill(client, route="", **query):
    answer = client.get(f"/api/v1/billing{route}", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()


def test_a_month_with_a_change_of_clocks_and_a_gap_equals_the_raw_counters(client):
    month = bill(client, group="=Transit", month="2025-03")
    assert (month["start"], month["end"]) == ("2025-03-14T23:00:00Z", "2025-04-14T22:00:00Z")
    assert (month["samples"], month["missing_samples"]) == (len(summed(INWARD)), 5 * 12)
    assert month["samples"] + month["missing_samples"] == 31 * 288 - 12
    assert month["partial_samples"] == 3 * 12
    assert month["in_bps"] == month["percentile_bps"] == exactly(percentile(summed(INWARD).values()))
    assert month["out_bps"] == exactly(percentile(summed(OUTWARD).values()))
    assert "Left out as missing: 60 of 8,916 samples." in month["notes"]


def test_each_sample_is_the_counters_own(client):
    rows = bill(client, "/samples", group="=Transit", month="2025-03", limit=10_000)["samples"]
    found = {int(datetime.fromisoformat(row["time"]).timestamp()): row["billed_bps"] for row in rows}
    # Where a gap begins or ends, the part of an interval that is known stands for all of it.
    edges = {mark + 300 * side for mark in counters.GAP + counters.DEAD for side in (0, 1)}
    expected = {mark: bps for mark, bps in summed(INWARD).items() if mark not in edges}
    assert {mark: bps for mark, bps in found.items() if bps is not None and mark not in edges} == exactly(expected)
    second = bill(client, "/samples", group="=Transit", month="2025-03", limit=2, cursor=2)
    assert (second["samples"], second["next_cursor"]) == (rows[2:4], "4")


@pytest.mark.parametrize("rule", ["max_per_sample", "sum", "in", "out"])
def test_each_rule_for_in_and_out(client, rule):
    inward, outward = summed(INWARD), summed(OUTWARD)
    join = {"max_per_sample": max, "sum": lambda a, b: a + b, "in": lambda a, _: a, "out": lambda _, b: b}[rule]
    found = bill(client, port=PORTS, rule=rule, start=START, end=END)["percentile_bps"]
    assert found == exactly(percentile(join(inward[mark], outward[mark]) for mark in inward))


def test_any_links_over_any_period_and_one_named_twice_counts_once(client):
    links, start, end = (LINKS[0], LINKS[3]), local(3, 29, 7), local(3, 31, 9)
    found = bill(client, link=[*links, links[0]], start=start, end=end)
    assert found["percentile_bps"] == exactly(percentile(summed(links, start, end).values()))
    assert (found["samples"], found["status"], found["free_hours"]) == (49 * 12, None, None)


def test_the_month_to_date_counts_the_free_hours_and_foresees_the_end(client):
    early, until = client.early, int(datetime.fromisoformat(client.early["until"]).timestamp())
    so_far = [bps for mark, bps in summed(INWARD).items() if mark <= until]
    assert local(3, 28) - 600 <= until <= local(3, 28)
    assert early["percentile_bps"] == exactly(percentile(so_far))
    free = len(summed(INWARD)) // 20 - sum(bps > COMMIT for bps in so_far)
    assert 0 < early["free_hours"] == round(free / 12, 2) < early["allowed_hours"]
    assert early["least_bps"] == exactly(percentile(so_far + [0] * ((END - until) // 300)))
    assert early["likely_bps"] == pytest.approx(percentile(summed(INWARD).values()), rel=0.01)
    assert (early["status"], bill(client, group="=Transit", month="2025-03")["status"]) == ("will_pass", "passed")
    assert early["summary"].startswith("=Transit is going to pass its commit of 4.05 Gbit/s: ")
    assert bill(client, group="=Transit", commit_bps=5e9)["status"] == "under"


def test_a_group_that_fits_nothing_says_so_and_spoils_no_other(client):
    transit, typo = bill(client, "/groups")["groups"]
    assert (transit["start"], transit["links"]) == (format_time(END * 1000), LINKS)
    assert (typo["status"], typo["percentile_bps"], typo["free_hours"]) == ("no_data", None, None)
    assert typo["notes"][0] == "Nothing that is known fits 'edge9/e0'."


def test_what_retention_has_dropped_is_missing_and_the_bill_says_why(client):
    note = bill(client, link=LINKS[0], start=LAST - 100 * 86400, end=LAST)["notes"][0]
    assert (
        note == f"The samples before {format_time((LAST - 90 * 86400) * 1000)} are gone, as storage.retention is 90d."
    )


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({}, 400, "give link, port or group"),
        ({"link": [LINKS[0], "typo"]}, 404, "there is no link 'typo'"),
        ({"link": PORTS[0]}, 404, "for both directions, give port"),
        ({"port": "x*"}, 404, "there is no port 'x*'"),
        ({"group": "x"}, 404, "no [[billing]] group"),
        ({"link": LINKS[0], "rule": "sum"}, 400, "rule goes with port"),
        ({"link": LINKS[0], "month": "March"}, 400, "write it as 2026-01"),
        ({"link": LINKS[0], "month": "2025-03", "end": END}, 400, "either a month"),
        ({"link": LINKS[0], "start": END, "end": START}, 400, "is before start"),
        ({"link": LINKS[0], "start": 0, "end": END}, 413, "limits.time_span"),
    ],
)
def test_a_refusal_names_its_cause(client, query, status, cause):
    answer = client.get("/api/v1/billing", params=query)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('ports = ["a/b:in"]', "is one direction"),
        ('ports = ["a/b"]\nlinks = ["c"]', "either ports or links"),
        ('ports = ["a/b"]\ntimezone = "Berlin Time"', "Berlin Time"),
        ('ports = ["a/b"]\nbilling_day = 32', "billing_day"),
        ('ports = ["a/b"]\n[[billing]]\nname = "t"\nlinks = ["c"]\ncommit_bps = 1', "two groups are called 't'"),
        ('ports = ["a/b"]\n[storage]\nretention = "30d"', "set storage.retention to 32d or more"),
    ],
)
def test_bad_settings_are_refused(tmp_path, table, cause):
    (tmp_path / "bad.toml").write_text(f'[[billing]]\nname = "t"\ncommit_bps = 1e9\n{table}')
    with pytest.raises(InputError, match=cause):
        load_settings(tmp_path / "bad.toml")


def test_a_short_month_begins_on_its_last_day_and_a_month_holds_its_own_end():
    start, end = billing_month(2025, 2, 31, "Asia/Tokyo")
    assert (format_time(start), format_time(end)) == ("2025-02-27T15:00:00Z", "2025-03-30T15:00:00Z")
    assert month_holding(end, 31, "Asia/Tokyo") == month_holding(start + 1, 31, "Asia/Tokyo") == (start, end)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_command_asks_a_service(client, tmp_path, capsys):
    asking = ["billing", "--url", str(client.base_url)]
    assert run([*asking, "--csv", str(tmp_path / "groups.csv")]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:4] == ["=Transit", "will_pass", "4.05", "Gbit/s"]
    assert [row["group"] for row in rows_of(tmp_path / "groups.csv")] == ["'=Transit", "Typo"]
    month = ["--group", "=Transit", "--month", "2025-03"]
    assert run([*asking, *month, "--json", "--samples", str(tmp_path / "samples.csv")]) == 0
    billed = [float(row["billed_bps"]) for row in rows_of(tmp_path / "samples.csv") if row["billed_bps"]]
    assert json.loads(capsys.readouterr().out)["percentile_bps"] == percentile(billed)
    assert run([*asking, "--port", "typo"]) == 2
    assert capsys.readouterr().err.endswith("there is no port 'typo'\n")


def test_the_command_reads_a_file_of_counters(tmp_path, capsys):
    (times, inward), (_, outward) = map(counters.readings, LINKS[:2])
    lines = (
        f"{datetime.fromtimestamp(time, UTC).isoformat()},{a},{b}\n"
        for time, a, b in zip(times, inward, outward, strict=True)
    )
    (tmp_path / "raw.csv").write_text(f"time,{LINKS[0]},{LINKS[1]}\n{''.join(lines)}")
    reading = ["billing", str(tmp_path / "raw.csv"), "--kind", "counter"]
    assert run([*reading, "--start", str(START), "--end", str(END), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["rule"], found["missing_samples"]) == ("max", 60)
    assert found["percentile_bps"] == exactly(percentile(summed((LINKS[0],)).values()))
    assert run([*reading, "--link", LINKS[1]]) == 0
    assert f"{percentile(summed((LINKS[1],), counters.FIRST, LAST).values()):,.0f} bit/s" in capsys.readouterr().out
