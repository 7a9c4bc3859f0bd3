"""`backfill` against a real Prometheus, whose query limit is far below the history that it holds."""

import asyncio
import subprocess
import threading
import time
from collections import Counter

import numpy as np
import pytest

from linkdrift.cli import run
from linkdrift.engine.commands import FinishBackfill
from linkdrift.model.clock import wall_clock
from tests.servers import app_client, program, prometheus, wait_for, webhook

STEP, POINTS, OUTAGE = 300, 2600, 2400
LINK = "r1/xe-0/0/0:in"
MAPPING = """
[[mappings]]
name = "radio_bits"
link = "{site}/{radio}"
kind = "rate"
unit = "bits"
"""


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Nine days that end an hour ago, with an outage on the last."""
    folder = tmp_path_factory.mktemp("history")
    times = int(time.time()) // STEP * STEP - 3600 - STEP * np.arange(POINTS)[::-1]
    rates = 1e6 * (2 + np.sin(times * 2 * np.pi / 86400)) * np.random.default_rng(1).lognormal(0, 0.03, (2, POINTS))
    rates[0, OUTAGE : OUTAGE + 12] = 0
    counters = np.cumsum(rates.round() * STEP, axis=1)
    port = 'instance="r1",ifIndex="7",ifName="xe-0/0/0",ifAlias="to r2",job="snmp"'
    series = {
        f"ifHCInOctets{{{port}}}": counters[0],
        f"ifHCOutOctets{{{port}}}": counters[1],
        f"ifHighSpeed{{{port}}}": np.full(POINTS, 1000),
        'radio_bits{radio="a",job="radio"}': rates[1] * 8,
        'sysUpTime{instance="r1",job="system"}': 100 * (times - times[0]),
        'up{job="snmp"}': np.ones(POINTS),
    }
    lines = [f"{name} {v:.0f} {t}" for name, values in series.items() for t, v in zip(times, values, strict=True)]
    (folder / "history.txt").write_text("\n".join([*lines, "# EOF\n"]))
    make = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=999h", "history.txt", "prometheus-data"]
    subprocess.run([program("promtool"), *make], cwd=folder, check=True, capture_output=True)
    with prometheus(folder, args=["--query.max-samples=500"]) as server:
        server.times, server.counters = times, counters
        yield server


def backfill(history, client, *arguments):
    return run(["backfill", "--prometheus", history.url, "--url", str(client.base_url), *arguments])


def get(client, what, **parameters):
    answer = client.get(f"/api/v1/{what}", params={"limit": 10_000, **parameters}).json()
    return answer["points" if what == "history" else what]


def previewed(printed):
    return [line.split() for line in printed.splitlines() if line[:4].isdigit()]


def send(client, link, when, value):
    row = {"link": link, "time": int(when), "value": int(value), "kind": "counter"}
    assert client.post("/api/v1/measurements", json={"measurements": [row]}).json()["accepted"] == 1


def test_warms_a_live_service_and_pages_nobody(history, tmp_path, capsys):
    with webhook() as pager, app_client(tmp_path, f'{MAPPING}\n[[notify.webhooks]]\nurl = "{pager.url}"\n') as client:
        for when, count in zip(history.times[-3:], history.counters[0, -3:], strict=True):
            send(client, LINK, when, count)
        sent, done = [], threading.Event()

        def keep_sending():
            while not done.wait(0.05):
                send(client, "other", history.times[0] + STEP * len(sent), 1000 * len(sent))
                sent.append(1)

        sender = threading.Thread(target=keep_sending)
        sender.start()
        status = backfill(history, client, "--label", "site=hill")
        done.set()
        sender.join()
        assert status == 0
        printed = capsys.readouterr().out
        assert f"Warmed 3 series on {client.base_url} from {5 * POINTS:,} samples" in printed

        scores = {each["link"]: each for each in get(client, "scores")}
        assert scores.pop("other")["points"] == len(sent) - 1
        points = {link: each["points"] for link, each in scores.items()}
        assert points == {LINK: POINTS - 1, "r1/xe-0/0/0:out": POINTS - 1, "hill/a": POINTS}
        assert not scores["hill/a"]["warming"]
        rates = [point["rate"] for point in get(client, "history", link=LINK)]
        assert rates == pytest.approx(np.diff(history.counters[0]) / STEP)
        alarms = get(client, "alarms", state="all")
        assert [alarm["links"][0] for alarm in alarms if alarm["kind"] == "outage"] == [LINK]
        assert get(client, "alarms", state="open") == []
        levels = Counter("minor" if alarm["minor"] else alarm["severity"] for alarm in alarms)
        weeks = previewed(printed)
        assert [week[1:3] for week in weeks] == [["7", "0"], ["2", "1"]]
        assert [sum(int(week[column]) for week in weeks) for column in (3, 4)] == [levels["warning"], levels["minor"]]
        assert weeks[1][5] == next(each["cause"] or each["kind"] for each in alarms if each["severity"] == "critical")

        # The service now has all of that history, which must not empty the preview.
        assert backfill(history, client, "--label", "site=hill") == 0
        assert previewed(capsys.readouterr().out) == weeks
        assert get(client, "alarms", state="all") == alarms
        assert [point["rate"] for point in get(client, "history", link=LINK)] == rates

        # The warm model alarms at once, and this is the first that the pager hears.
        for step in range(1, 5):
            send(client, LINK, history.times[-1] + step * STEP, history.counters[0, -1])
        (live,) = wait_for(lambda: get(client, "alarms", state="open"), "the live alarm")
        wait_for(lambda: pager.received, "the notification")
        assert live["id"] in str(pager.received[0])
        assert not any(alarm["id"] in str(pager.received) for alarm in alarms)


def test_tokens_filters_and_small_limits(history, tmp_path, capsys):
    config = f'{MAPPING}\n[auth]\nwrite_tokens = ["a-long-write-token"]\n[limits]\nrows = 40\n'
    with app_client(tmp_path, config) as client:

        def cause(*arguments):
            assert backfill(history, client, *arguments) == 2
            (line,) = capsys.readouterr().err.splitlines()
            return line

        token = ("--token", "a-long-write-token")
        assert "--token" in cause()
        assert "no interface counters" in cause(*token, "--match", 'job="none"')
        assert "no interface counters" in cause(*token, "--since", "3h", "--match", 'job="system"')
        assert "parse error" in cause(*token, "--match", "job=")
        assert "--since" in cause(*token, "--since", "last week")
        assert "NAME=VALUE" in cause(*token, "--label", "site")
        assert "--prometheus" in cause(*token, "--prometheus", str(client.base_url))
        assert get(client, "scores") == []
        assert backfill(history, client, *token, "--since", "1d", "--match", 'ifHCInOctets{job="snmp"}') == 0
        ((link, points),) = [(each["link"], each["points"]) for each in get(client, "scores")]
        assert link == LINK
        assert 272 <= points <= 276


def test_only_the_newest_backfill_goes_on(tmp_path):
    with app_client(tmp_path) as client:
        first, second = ({"id": client.post("/api/v1/backfill").json()["id"]} for _ in range(2))
        assert client.post("/api/v1/backfill/finish", params=first).status_code == 409
        refused = client.post("/api/v1/backfill/samples", params=second, json={"data": 1})
        assert refused.status_code == 400
        assert "not the answer to a Prometheus" in refused.text
        for _ in range(2):  # as when the first answer was lost
            assert client.post("/api/v1/backfill/finish", params=second).json()["series"] == 0


def test_an_abandoned_backfill_expires_and_is_dropped(tmp_path, monkeypatch):
    with app_client(tmp_path) as client:
        context = client.app.context
        started = {"id": client.post("/api/v1/backfill").json()["id"]}
        series = {"metric": {"__name__": "ifHCInOctets", "instance": "r1", "ifName": "e0"}, "values": [[1e9, "1"]]}
        page = {"data": {"resultType": "matrix", "result": [series]}}
        assert client.post("/api/v1/backfill/samples", params=started, json=page).json()["accepted"] == 1
        monkeypatch.setattr("linkdrift.api.backfill_slot.ABANDONED_SECONDS", 0)
        client.post("/api/v1/backfill/samples", params=started, json=page)
        wait_for(lambda: context.backfill.run is None, "the backfill to expire")
        refused = client.post("/api/v1/backfill/finish", params=started)
        assert (refused.status_code, "left idle" in refused.text) == (409, True)
        asyncio.run(context.runtime.submit(FinishBackfill(wall_clock())))
        assert get(client, "scores") == []
