"""A small carrier whose every cable joins two partitions. The cluster must find what a single process finds."""

import functools
import time
from datetime import datetime

import pytest

from linkdrift.cli import run
from linkdrift.cluster import fleet_store, migration
from linkdrift.cluster.fleet_state import ClusterFleet
from linkdrift.model.names import device_of, port_of
from linkdrift.model.times import SECOND
from tests.servers import wait_for
from tests.service.cluster.brokers import Threaded, cluster_table, node, settle
from tests.service.cluster.incidents import BYPASS, DRAINED, END, FAILOVER, MEMBER, RESTARTED, TRUNK, polls
from tests.service.cluster.traffic import alarms, whole
from tests.service.engine import fleets
from tests.service.ingest.senders import snappy, write_v1

PARTITIONS = 4
POLL = 1 / 12  # hours
LOSSY = "ber/east0:out"
CABLES = fleets.CABLES | {BYPASS}
BILLING = f'[[billing]]\nname = "bypass"\nports = ["{BYPASS[0]}"]\ncommit_bps = 8e8\n'


def send(server, part):
    post = functools.partial(server.client.post, "/api/v1/write", content=snappy(write_v1(*part)))
    assert wait_for(lambda: (status := post().status_code) != 503 and status, "a write") == 204


def write(server, start, stop, every=1):
    for part in polls(start, stop, every):
        send(server, part)


def wiring(server):
    keys = ("peer", "peer_evidence", "bundle", "role")
    return {port["port"]: [port[key] for key in keys] for port in whole(server, "ports")["ports"]}


def cables(server):
    pairs = {tuple(sorted((port, peer))) for port, (peer, *_) in wiring(server).items() if peer}
    return pairs - {("ams/ae0", "ber/ae0")}


def losses(server, state="all"):
    return [alarm for alarm in alarms(server, state) if alarm["kind"] == "loss"]


def warm(server):
    """Up to the hour before the first loss. Tallies begin when a partition hears of a cable, so that is waited for."""
    write(server, 0, 24, 4)
    wait_for(lambda: cables(server) == CABLES, "the cables")
    write(server, 24, 43, 19)  # far more periods at once than a cable has room for


def assert_alike(ours, theirs):
    assert [(each["links"][0], each["severity"], each["end_reason"]) for each in ours] == [
        (each["links"][0], each["severity"], each["end_reason"]) for each in theirs
    ]
    for own, other in zip(ours, theirs, strict=True):
        for key in ("start", "end"):
            assert abs(datetime.fromisoformat(own[key]) - datetime.fromisoformat(other[key])).total_seconds() <= 300


def watch(server, start, stop):
    """For each alarm that notifies, the hour of the poll after which it was first read."""
    told = {}
    for number, part in enumerate(polls(start, stop, POLL)):
        send(server, part)
        told = {alarm["id"]: start + number * POLL for alarm in alarms(server, "open") if not alarm["minor"]} | told
    return told


def incidents(server):
    """The alarms that have a cause, the oldest first."""
    return [alarm for alarm in reversed(alarms(server)) if alarm["cause"]]


def verdict(alarm):
    return alarm["cause"], port_of(alarm["links"][0]), "minor" if alarm["minor"] else alarm["severity"]


def assert_same_reports(cluster, single):
    for route, query in (("billing", {"port": "*/edge0"}), ("billing/samples", {"group": "bypass"})):
        ours, theirs = (whole(each, route, **query) for each in (cluster, single))
        assert ours == theirs
        assert ours["samples"]
    digests = [whole(each, "digest") for each in (cluster, single)]
    ours, theirs = (
        [(each["cause"], each["link"]) for each in digest["incidents"] if each["cause"]] for digest in digests
    )
    assert sorted(ours) == sorted(theirs)
    assert "Billing group bypass then had" in digests[0]["text"]
    ours, theirs = (whole(each, "digest", last="4d")["wiring"] for each in (cluster, single))
    assert {(each["port"], each["after"]) for each in ours} == {(each["port"], each["after"]) for each in theirs}
    (failover,) = [each["id"] for each in digests[0]["incidents"] if each["cause"] == "failover"]
    moved = whole(cluster, "movers", alarm=failover, limit=4)["movers"]
    assert {each["port"] for each in moved if each["in_alarm"]} == {*TRUNK, *BYPASS}


def logged(brokers, name):
    """How many of the fleet's messages the log holds, and the number of the last message of any unit."""
    state = brokers.stream(f"{name}_log").state
    return state.subjects[f"{name}.log.fleet"], state.last_seq


def test_the_same_cables_and_incidents_are_found_though_the_feed_moves(lone, tmp_path, stack):
    config = cluster_table(PARTITIONS)[0] + BILLING
    first = stack.enter_context(node(tmp_path / "first", lone.nats, config))  # so it has the feed
    second = Threaded(stack, tmp_path / "second", config, lone.nats)
    single = Threaded(stack, tmp_path / "single", f"[cluster]\nkeyed = true\n{BILLING}")
    settle([first, second], PARTITIONS)
    for server in (single, second):
        warm(server)
        write(server, 43, 53)
    (opened,) = wait_for(lambda: losses(second, "open"), "the cable's loss")
    assert opened["links"][:2] == [LOSSY, "cph/west0:in"]
    second.client.post(f"/api/v1/alarms/{opened['id']}/acknowledge").raise_for_status()

    write(second, 53, 54)
    first.kill()
    assert second.client.get("/api/v1/ports").json()["unreachable"]
    write(second, 54, 60, 6)
    write(single, 53, 60)
    wait_for(lambda: not losses(second, "open"), "its end")
    cable, device = losses(second)
    assert (cable["id"], cable["acknowledged"], device["links"][0][:4]) == (opened["id"], True, "cph/")
    assert_alike([cable, device], losses(single))
    assert wiring(second) == wiring(single)
    assert whole(second, "devices") == whole(single, "devices")
    assert "Traceback" not in first.log

    # From here on each poll is a write, and the alarms are read after it. The feed moves in the middle of the failover.
    middle = FAILOVER[0] + 0.75
    ours = watch(second, 60, middle)
    third = Threaded(stack, tmp_path / "third", config, lone.nats)
    second.stop()
    settle([third], PARTITIONS)
    ours, theirs = watch(third, middle, END) | ours, watch(single, 60, END)
    assert list(map(verdict, incidents(third))) == list(map(verdict, incidents(single)))
    member, failover, drain, restart = map(verdict, incidents(third)[2:])
    assert member in [("member_down", port, "warning") for port in MEMBER]
    assert failover in [("failover", port, "critical") for port in TRUNK]
    assert drain == ("drain", DRAINED[0], "minor")
    assert (restart[0], device_of(restart[1]), restart[2]) == ("restart", RESTARTED, "critical")
    # Only a single process follows flows over the discovered network, which can move a start by a poll.
    assert_alike(incidents(third), incidents(single))
    assert len(ours) == 3
    assert sorted(ours.values()) == pytest.approx(sorted(theirs.values()), abs=1.5 * POLL)
    assert_same_reports(third, single)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_migration_keeps_the_wiring_and_an_open_loss(lone, tmp_path, stack, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(migration, "MOST_EMPTY_ROWS", 0)
    single = Threaded(stack, tmp_path / "single", "[cluster]\nkeyed = true")
    write(single, 0, 53, 53)
    before, (opened,) = wiring(single), losses(single, "open")
    single.stop()
    path = tmp_path / "cluster.toml"
    path.write_text(cluster_table(PARTITIONS)[0])
    folder = tmp_path / "single/linkdrift-data"
    assert run(["migrate", "--config", str(path), "--data-dir", str(folder), "--nats", lone.nats]) == 0

    cluster = Threaded(stack, tmp_path / "node", path.read_text(), lone.nats)
    # A partition that was copied to a new engine hears of its cables again.
    wait_for(lambda: wiring(cluster) == before, "the wiring")
    write(cluster, 53, 55)
    (going_on,) = wait_for(lambda: losses(cluster, "open"), "the loss to go on")
    assert (going_on["links"][0], going_on["id"] == opened["id"]) == (LOSSY, not is_large)
    write(cluster, 55, 60)
    wait_for(lambda: not losses(cluster, "open"), "its end")
    assert losses(cluster)[0]["end_reason"] == "recovered"
    assert wiring(cluster) == before


def test_a_backfill_teaches_cables_and_the_settings_correct_them(lone, tmp_path, stack, monkeypatch):
    monkeypatch.setattr(fleet_store, "MOST_BYTES", 1)
    table, name = cluster_table(PARTITIONS)
    server = Threaded(stack, tmp_path / "node", table, lone.nats)
    backfill = {"id": server.client.post("/api/v1/backfill").json()["id"]}
    result = [
        {"metric": {"__name__": metric} | labels, "values": [(at / SECOND, str(count)) for at, count in samples]}
        for metric, labels, samples in polls(0, 30, 30)[0]
    ]
    answer = server.client.post("/api/v1/backfill/samples", params=backfill, json={"data": {"result": result}})
    answer.raise_for_status()
    server.client.post("/api/v1/backfill/finish", params=backfill).raise_for_status()
    wait_for(lambda: cables(server) == CABLES, "the cables")

    rule = '[[ports]]\nports = ["ams/edge0"]\npeer = "dub/edge0"\n'
    server.config.write_text(rule + server.config.read_text())
    server.client.post("/api/v1/reload").raise_for_status()
    wait_for(lambda: wiring(server)["dub/edge0"][:2] == ["ams/edge0", ["settings"]], "the stated cable")

    def is_quiet():
        before = logged(lone, name)
        time.sleep(1.5)
        return logged(lone, name) == before

    wait_for(is_quiet, "an idle cluster to log nothing", 20)
    assert logged(lone, name)[0] == 1  # it is trimmed by its size


def test_a_fleet_that_breaks_says_so_and_loses_nothing(lone, tmp_path, stack, monkeypatch):
    def problems():
        return [each for each in whole(server, "status")["problems"] if each.startswith("Cables")]

    monkeypatch.setattr("linkdrift.cluster.fleet._RETRY_SECONDS", 0.2)
    server = Threaded(stack, tmp_path / "node", cluster_table(PARTITIONS)[0], lone.nats)
    with monkeypatch.context() as broken:
        broken.setattr(ClusterFleet, "apply", lambda *_: 1 / 0)
        write(server, 0, 24, 4)
        assert wait_for(problems) == ["Cables and their losses are not being found: division by zero"]
    wait_for(lambda: cables(server) == CABLES and not problems(), "the cables")


def test_ports_and_devices_are_paged_and_a_spread_device_is_given_once(lone, tmp_path, stack):
    network = '[[networks]]\nname = "edges"\nlinks = ["*/edge0:*"]\n'
    cluster = Threaded(stack, tmp_path / "node", network + cluster_table(PARTITIONS)[0], lone.nats)
    single = Threaded(stack, tmp_path / "single", network)

    def paged(server, what, key, **params):
        page = whole(server, what, limit=3, **params)
        rest = paged(server, what, key, **params | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        return [each[key] for each in page[what]] + rest

    for server in (cluster, single):
        write(server, 0, 2)
    for params in ({}, {"device": "ber"}, {"search": "EDGE0"}, {"port": "dub/edge0"}, {"port": "nowhere"}):
        assert paged(cluster, "ports", "port", **params) == paged(single, "ports", "port", **params)
    assert paged(cluster, "devices", "device") == ["ams", "ber", "cph", "dub"]
    assert paged(cluster, "devices", "ports") == paged(single, "devices", "ports") == [7, 9, 6, 6]
