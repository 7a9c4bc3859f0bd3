"""Brokers' folders written by each release, which must open for ever. Never remake one to get this to pass."""

import json
import tarfile
from pathlib import Path

import msgspec
import pytest

from linkdrift.cluster import ownership
from linkdrift.cluster.ownership import UnitMetadata
from linkdrift.model.errors import MigrationError
from linkdrift.runtime.recovery import Recovery
from tests.fixtures import make_cluster
from tests.fixtures.make_cluster import CONFIG, NAME, PARTITIONS, SILENT_LINK, STEPS, TRAFFIC, summary
from tests.servers import wait_for
from tests.service.cluster.brokers import Brokers, Threaded, broker, cluster_table, gauge, refusal_to_start, settle
from tests.service.cluster.traffic import alarms, scores, send, whole
from tests.service.runtime.test_released_stores import as_then

ARCHIVES = sorted(Path(make_cluster.__file__).parent.glob("cluster-*.tar.xz"))
CAUSE = "the field `level` cannot be converted"


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def released(request, tmp_path, stack):
    """A broker on the archive's folder. `expected` is what the release said of it."""
    with tarfile.open(request.param) as files:
        files.extractall(tmp_path, filter="data")
    started = Brokers(broker=stack.enter_context(broker(tmp_path)))
    started.expected = json.loads((tmp_path / "expected.json").read_text())
    return started


def stored(brokers):
    """Each unit's metadata, less the term of its last owner."""

    async def read(jetstream):
        bucket = await jetstream.key_value(f"{NAME}_state")
        keys = ["alarms", *(f"partition-{unit}" for unit in range(PARTITIONS))]
        return [msgspec.msgpack.decode((await bucket.get(key)).value, type=UnitMetadata) for key in keys]

    return [msgspec.structs.replace(each, term=0) for each in brokers.ask(read)]


def assert_whole(node, expected):
    """An open alarm that the log's last commands touch is worded anew."""
    found = as_then(summary(node), expected)
    for alarm, then in zip(found["alarms"], expected["alarms"], strict=True):
        if alarm["end"] is None:
            alarm["summary"] = then["summary"]
    assert found == expected


def cannot_convert(*_):
    raise MigrationError(CAUSE)


def test_there_is_one():
    assert ARCHIVES


def test_it_opens_whole_and_its_models_still_work(released, tmp_path, stack):
    assert all(each.checkpoints for each in stored(released))
    node, expected = Threaded(stack, tmp_path / "node", CONFIG, released.nats), released.expected
    settle([node], PARTITIONS)
    assert_whole(node, expected)
    wait_for(lambda: any(each["busy_bps"] for each in whole(node, "capacity")["links"]), "peaks from the history")
    assert (gauge(node, "damaged_files"), gauge(node, "quarantined_commands")) == (0, 0)
    assert {each.format for each in stored(released)[1:]} == {ownership.FORMAT}

    # The merged `silent` alarm is known only to the feed's own checkpoint.
    assert [alarm["links"] for alarm in alarms(node, "open", kind="silent")] == [[SILENT_LINK]]
    assert node.client.get("/metrics").text.count(f'linkdrift_alarm{{link="{SILENT_LINK}"') == 1

    body = TRAFFIC.body(range(STEPS, STEPS + 6))
    failing, steady = [link for link, rate in zip(TRAFFIC.links, TRAFFIC.rates[STEPS], strict=True) if rate][:2]
    for row in body["measurements"]:
        row["value"] *= row["link"] != failing
    send([node], body)
    score = scores(node)[steady, "bytes"]
    assert score["expected"] == pytest.approx(score["rate"], rel=0.15)
    assert failing in {link for alarm in alarms(node, "open") for link in alarm["links"]}


def test_state_that_cannot_be_converted_stops_the_start_and_is_left_as_it_was(released, tmp_path, stack, monkeypatch):
    before = stored(released)
    with monkeypatch.context() as later_release:
        later_release.setattr(ownership, "FORMAT", ownership.FORMAT + 1)
        later_release.setattr(Recovery, "run", cannot_convert)
        assert refusal_to_start(tmp_path, CONFIG, released.nats) == f"partition-0 cannot be served: {CAUSE}"
    assert stored(released) == before
    assert not list((tmp_path / "refused").rglob("quarantine/*"))

    node = Threaded(stack, tmp_path / "node", CONFIG, released.nats)
    settle([node], PARTITIONS)
    assert_whole(node, released.expected)


def test_a_node_that_takes_over_such_state_refuses_its_writes_and_is_not_ready(
    lone, tmp_path, stack, monkeypatch, caplog
):
    config = cluster_table(partitions=2)[0]
    first, second = (Threaded(stack, tmp_path / name, config, lone.nats) for name in ("first", "second"))
    settle([first, second], 2)
    send([second], TRAFFIC.body(range(3)))
    monkeypatch.setattr(Recovery, "run", cannot_convert)
    first.stop()
    wait_for(lambda: second.client.get("/readyz").status_code == 503, "the node to stop being ready")
    refusal = second.client.post("/api/v1/measurements", json=TRAFFIC.body([3]))
    assert refusal.status_code == 503
    assert CAUSE in refusal.json()["detail"]
    assert gauge(second, "storage_failing") == 1
    assert [entry.cause for entry in caplog.records if "cannot convert" in entry.message] == [CAUSE]
    assert not list(tmp_path.rglob("quarantine/*"))
