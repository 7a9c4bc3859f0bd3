"""Statements are neither lost nor repeated between the decoder and the engine."""

import asyncio
import json
import time

import numpy as np
import pytest

from linkdrift.cluster.routing import Directory, Router, partition_of
from linkdrift.engine.commands import Ingest
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import POINT, Batch
from linkdrift.model.config import EngineConfig
from linkdrift.model.statements import PortType, Uptime
from linkdrift.runtime.bans import Bans
from tests.servers import app_client
from tests.service.ingest.senders import NOW, snappy, write_v1


def batch_of(links, statements):
    points = np.zeros(len(links), POINT)
    points["series"], points["time"] = np.arange(len(links)), NOW + np.arange(len(links))
    return Batch(links, ["bytes"] * len(links), [""] * len(links), points, statements=statements)


@pytest.mark.parametrize("points", [0, 1, 6, 7])
@pytest.mark.parametrize("size", [1, 3, 10])
def test_cuts_and_slices(points, size):
    statements = [Uptime(NOW + offset, "r1", 1) for offset in range(-1, 9)]
    batch = batch_of([f"r1/e{n}:in" for n in range(points)], statements)
    cuts = [batch.cut(start, size)[1] for start in range(0, points + size, size)]
    slices = [part for _, part in batch.slices(size)]
    for parts in (cuts, slices):
        assert [each for part in parts for each in part.statements] == statements
    for part in slices[1:]:
        assert part.statements[0].time == part.points["time"][0]


def test_a_ban_keeps_them(monkeypatch):
    apply = Engine.apply

    def fragile(engine, command):
        assert "r1/bad:in" not in command.batch.links
        return apply(engine, command)

    monkeypatch.setattr(Engine, "apply", fragile)
    bans, command = Bans(), Ingest(NOW, batch_of(["r1/e0:in", "r1/bad:in"], [Uptime(NOW, "r1", 1)]))
    assert bans.ban_culprit(Engine(EngineConfig()), command)
    rest = bans.filter(command)[0].batch
    assert (rest.links, rest.statements) == (["r1/e0:in"], command.batch.statements)


def test_a_cluster_sends_them_where_the_links_are():
    config = EngineConfig.model_validate({"networks": [{"name": "edge", "links": ["r1/e0:in"]}]})
    router, (edge, r1, r2) = Router(config, 64, Directory(None)), (partition_of(k, 64) for k in ("edge", "r1", "r2"))
    drawn, own, first, second = (
        PortType(NOW, "r1/e0", 6),
        PortType(NOW, "r1/e1", 6),
        *(Uptime(NOW, d, 1) for d in ("r1", "r2")),
    )

    def split(links, statements):
        parts = asyncio.run(router.split(batch_of(links, statements)))
        return {partition: part.statements for partition, (_, part) in parts.items()}

    assert split(["r1/e0:in"], [first, second]) == {edge: [first], r2: [second]}
    assert split([], [drawn, own, first]) == {edge: [drawn, first], r1: [own, first]}


def test_a_request_with_nothing_else_reaches_the_engine(tmp_path, monkeypatch):
    apply, seen, now = Engine.apply, [], int(time.time()) * 1000

    def watched(engine, command):
        seen.extend(
            (type(command).__name__, each) for each in getattr(getattr(command, "batch", None), "statements", ())
        )
        return apply(engine, command)

    monkeypatch.setattr(Engine, "apply", watched)
    with app_client(tmp_path, "") as client:
        body = snappy(write_v1(("sysUpTime", {"instance": "r1"}, [(now, 7)])))
        assert client.post("/api/v1/write", content=body).status_code == 204
        run = client.post("/api/v1/backfill").json()["id"]
        series = {"metric": {"__name__": "sysUpTime", "instance": "r2"}, "values": [[now / 1000, "8"]]}
        answer = client.post(
            "/api/v1/backfill/samples", params={"id": run}, content=json.dumps({"data": {"result": [series]}})
        )
        assert [answer.json()[key] for key in ("samples", "ignored", "accepted")] == [1, 0, 0]
    assert seen[:2] == [("Ingest", Uptime(now, "r1", 70)), ("Backfill", Uptime(now, "r2", 80))]
