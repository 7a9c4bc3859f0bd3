import pytest

from linkdrift.cli import run
from linkdrift.cluster import migration
from tests.servers import wait_for, webhook
from tests.service.cluster.brokers import Threaded, cluster_table, refusal_to_start
from tests.service.cluster.traffic import NETWORK, alarms, histories, scores, send, simulated, whole

TRAFFIC = simulated(600)
BEFORE, AFTER = TRAFFIC.body(range(485)), TRAFFIC.body(range(485, 600))  # the move is in the middle of an outage


@pytest.fixture
def move(lone, tmp_path, stack):
    """Give a single process the first points, and move its folder. Returns it, started again, and the cluster."""

    def move(config, more=""):
        single = Threaded(stack, tmp_path / "single", NETWORK + config)
        send([single], BEFORE)
        single.client.post("/api/v1/silences", json={"links": ["elsewhere"], "duration": "1h"}).raise_for_status()
        single.stop()
        path = tmp_path / "cluster.toml"
        path.write_text(NETWORK + more + cluster_table()[0])
        arguments = ["--config", str(path), "--data-dir", str(tmp_path / "single/linkdrift-data"), "--nats", lone.nats]
        assert "linkdrift migrate" in refusal_to_start(tmp_path, path.read_text(), lone.nats, arguments[3])
        assert [run(["migrate", *arguments]) for _ in range(2)] == [0, 2]
        cluster = Threaded(stack, tmp_path / "node", path.read_text(), lone.nats)
        return Threaded(stack, tmp_path / "single", NETWORK + config.partition("[[notify")[0]), cluster

    return move


def test_a_keyed_folder_goes_on_exactly_and_notifies_once(move, stack):
    hook = stack.enter_context(webhook())
    notify = f'[[notify.webhooks]]\nurl = "{hook.url}"\n'
    single, cluster = move("[cluster]\nkeyed = true\n" + notify, notify)
    assert alarms(cluster, "open")
    assert whole(cluster, "silences") == whole(single, "silences")
    for server in (single, cluster):
        send([server], AFTER)
    assert scores(cluster) == scores(single)
    assert histories(cluster) == histories(single)
    assert alarms(cluster) == alarms(single)

    def opened():
        return sorted({each["id"]: each["alarm"]["id"] for each in hook.received if each["event"] == "opened"}.values())

    wait_for(lambda: opened() == sorted(alarm["id"] for alarm in alarms(single)), "each alarm, once")


@pytest.mark.parametrize("is_large", [False, True])
def test_a_default_folder_needs_no_relearning(move, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(migration, "MOST_EMPTY_ROWS", 0)
    single, cluster = move("")
    assert scores(cluster) == scores(single)
    assert histories(cluster) == histories(single)
    assert [alarm["id"] for alarm in alarms(cluster)] == [alarm["id"] for alarm in alarms(single)]
    assert whole(cluster, "silences") == whole(single, "silences")
    for server in (single, cluster):
        send([server], TRAFFIC.body([485]))
    ours, theirs = scores(cluster), scores(single)
    for name, score in ours.items():
        assert (score["points"], score["warm_up"]) == (theirs[name]["points"], theirs[name]["warm_up"])
        assert score["expected"] == pytest.approx(theirs[name]["expected"], rel=0.05)
    send([cluster], TRAFFIC.body([486]))
    failed = {link for link, rate in zip(TRAFFIC.links, TRAFFIC.rates[486], strict=True) if not rate}
    assert failed <= {alarm["links"][0] for alarm in alarms(cluster, "open")}


def test_points_that_wait_for_the_rest_of_their_group_are_kept(move, monkeypatch):
    monkeypatch.setitem(BEFORE, "measurements", BEFORE["measurements"] + TRAFFIC.body([485])["measurements"][::2])
    single, cluster = move("[cluster]\nkeyed = true\n")
    for server in (single, cluster):
        send([server], TRAFFIC.body([486, 487]))
    ours, theirs = (
        {link: [point["time"] for point in points] for link, points in histories(server).items()}
        for server in (cluster, single)
    )
    assert ours == theirs
