import asyncio
import sys

import numpy as np
import pytest

from linkdrift.model.times import DAY, MINUTE, WEEK
from linkdrift.server import demo as demo_module
from linkdrift.server.demo import STEP, Demo
from tests.servers import Server, free_port

NOW = 1_780_000_020_000


@pytest.fixture(scope="module")
def demo():
    return Demo(NOW)


def test_the_demo_starts_warm_with_a_story_and_leaves_nothing_behind(tmp_path):
    port, scratch = free_port(), tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "linkdrift", "demo", "--port", port]
    with Server("demo", command, port, tmp_path, "/readyz", {"TMPDIR": str(scratch)}) as server:

        def get(path, **query):
            return server.client.get(f"/api/v1/{path}", params=query).json()

        scores = get("scores")["scores"]
        assert len(scores) == 24
        assert all(not each["warming"] and each["points"] > 13 * DAY / STEP for each in scores)
        assert len(get("alarms", state="resolved")["alarms"]) >= 10
        under_way = get("alarms", state="open")["alarms"]
        assert "SALT->ATLA" in [alarm["flow"] for alarm in under_way]
        assert "HOUS-LOSA" in [alarm["links"][0] for alarm in under_way]
        estimates = get("network/estimates", name="backbone")["estimates"]
        assert sorted(each["state"] for each in estimates if each["points"]) == ["down", "unmeasured", "unmeasured"]
        assert server.stop() == 0
        assert f"ready at {server.url}" in server.log
    assert not list(scratch.glob("linkdrift-demo-*"))


def test_each_point_is_sent_once_when_it_is_due(demo, monkeypatch):
    sent = []

    class Service:
        async def submit(self, command):
            sent.append(np.unique(command.batch.points["time"]))

    for now in (NOW, NOW + STEP - 1, NOW + STEP, NOW + 3 * DAY):
        monkeypatch.setattr(demo_module, "wall_clock", lambda now=now: now)
        asyncio.run(demo.catch_up(Service()))
        assert now - STEP < sent[-1][-1] <= now
    assert (np.diff(np.concatenate(sent)) == STEP).all()


@pytest.mark.parametrize("after", [0, 5 * WEEK])
def test_incidents_keep_arriving(demo, after):
    points = [demo.batch(point, point + 1).points for point in range(after // STEP, (after + 25 * MINUTE) // STEP)]
    assert sum((each["value"] == 0).sum() for each in points) == 2 * MINUTE // STEP
