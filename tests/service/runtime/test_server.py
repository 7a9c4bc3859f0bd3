"""Killing a real server, filling its disk, and backing it up while it works."""

import contextlib
import resource
import subprocess
import sys
import threading
import time

import httpx
import pytest

from linkdrift.cli import run
from linkdrift.model.times import SECOND
from tests.servers import START_TIMEOUT, answers, app_client, free_port, linkdrift, wait_for, webhook
from tests.service.runtime.doomed import doomed, recover, serve
from tests.service.runtime.harness import LINKS, START, STEP, STEPS, flip, rates, running, traffic

DEATHS = [
    "store.log.SqliteLog.append after 4",  # logged, not applied
    "runtime.recovery.Recovery._apply after 2",  # while recovering
    "store.checkpoints.publish before 1",  # a checkpoint written, not named
    "store.history.tree.Tree.add after 1",  # inside history's transaction
    "store.log.SqliteLog.trim before 1",  # a checkpoint named, the log not trimmed
    "store.alarms.AlarmStore._change after 1",  # inside the alarms' transaction
    "store.alarms.AlarmStore.advance before 1",  # notified, and not noted
    "runtime.inbox.Inbox.answer before 3",  # applied, not answered
]
SETTINGS = '[storage]\ncheckpoint_interval = "0.001s"\n[[notify.webhooks]]\nurl = "{}"\n'


def bodies(size=5):
    table = rates()
    return [
        {
            "kind": "rate",
            "measurements": [
                {"link": link, "time": (START + step * STEP) // SECOND, "value": value}
                for step in range(first, first + size)
                for link, value in zip(LINKS, table[step].tolist(), strict=True)
            ],
        }
        for first in range(0, STEPS, size)
    ]


def post(client, body):
    return client.post("/api/v1/measurements", json=body)


def contents(client):
    def get(route, **query):
        return client.get(f"/api/v1/{route}", params=query).raise_for_status().json()

    return get("scores"), get("alarms", state="all"), [get("history", link=link, start=0) for link in LINKS]


def messages(hook):
    """Each message once, in order. One may come again after a crash, under the same id."""
    return list({each["id"]: (each["id"], each["event"], each["alarm"]) for each in hook.received}.values())


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with webhook() as hook, app_client(tmp_path_factory.mktemp("whole"), SETTINGS.format(hook.url)) as client:
        for body in bodies():
            post(client, body).raise_for_status()
        seen = contents(client)
        alarms = seen[1]["alarms"]
        ends = {(alarm["id"], "resolved" if alarm["end"] else "firing") for alarm in alarms}
        wait_for(lambda: ends <= {(each["alarm"]["id"], each["status"]) for each in hook.received})
        assert len(alarms) >= 4
        assert all(len(history["points"]) == STEPS for history in seen[2])
        return seen, messages(hook)


def test_kill_9_anywhere_changes_no_score_alarm_or_notification(tmp_path, expected):
    waiting = bodies()

    def send(most):
        """False if the server went away first. The body that it did not answer is sent again."""
        with contextlib.suppress(httpx.TransportError):
            for _ in range(min(most, len(waiting))):
                post(server.client, waiting[0]).raise_for_status()
                waiting.pop(0)
                time.sleep(0.02)
            return True
        return False

    with webhook() as hook, contextlib.ExitStack() as stack:
        server = linkdrift(tmp_path, SETTINGS.format(hook.url))
        stack.push(server)
        for death in DEATHS:
            # Checkpoints are held back at first, so that there is a log to recover from.
            server.config.write_text(
                SETTINGS.format(hook.url).replace("0.001s", "1h" if death in DEATHS[:2] else "0.001s")
            )
            with doomed(death, serve, server.command[3:], server.env) as process:
                # It may die before it is ready.
                wait_for(lambda: not process.is_alive() or answers(server.client, "/readyz"), death, START_TIMEOUT)
                send(len(waiting) if "_change" in death else 8)  # so that a slow checkpoint cannot use the traffic up

        server.start()
        hook.status = 500  # so that some notifications are still owed
        killer = threading.Timer(0.3, server.process.kill)
        killer.start()
        send(len(waiting))
        killer.join()
        server.kill()

        hook.status = 200
        server.start()
        assert send(len(waiting))
        assert contents(server.client) == expected[0]
        wait_for(lambda: len(messages(hook)) >= len(expected[1]), "the notifications")
        assert messages(hook) == expected[1]
        assert server.stop() == 0
    assert not (server.data_dir / "quarantine").exists()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_takes_nothing_gives_503_and_a_second_process_is_refused(tmp_path, expected):
    first, second, *rest = bodies(200)
    with linkdrift(tmp_path) as server:
        post(server.client, first).raise_for_status()
        before = contents(server.client)
        limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        refusal = post(server.client, second)
        assert (refusal.status_code, "nothing can be stored" in refusal.text) == (503, True)
        assert contents(server.client) == before
        assert "linkdrift_storage_failing 1" in server.client.get("/metrics").text

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
        for body in (second, *rest):
            post(server.client, body).raise_for_status()
        assert "linkdrift_storage_failing 0" in server.client.get("/metrics").text

        command = [
            sys.executable,
            "-m",
            "linkdrift",
            "serve",
            "--port",
            str(free_port()),
            "--data-dir",
            server.data_dir,
        ]
        other = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert (other.returncode, other.stderr.count("\n")) == (2, 1)
        assert "in use by another linkdrift process" in other.stderr
        server.kill()
    with app_client(tmp_path) as client:
        assert contents(client) == expected[0]


def test_a_command_that_kills_the_process_cannot_keep_it_from_starting(tmp_path):
    with running(tmp_path / "live") as service:
        service.feed(traffic())
        crashed = service.crash_copy(tmp_path / "crashed")
    (crashed / "progress").unlink()  # as if the first death had come before any answer
    for _ in range(3):
        with doomed("runtime.shared_engine.SharedEngine.apply after 3", recover, crashed):
            pass
    with running(crashed) as service:
        assert (service.health().quarantined, service.find(LINKS[0], "bytes").points) == (1, STEPS - 50)


def test_a_backup_taken_under_load_restores(tmp_path, expected):
    all_bodies, acknowledged, backups = bodies(), [], {}
    with linkdrift(tmp_path / "live", '[storage]\ncheckpoint_interval = "0.001s"') as server:

        def feed():
            for body in all_bodies:
                acknowledged.append(post(server.client, body).raise_for_status())

        feeder = threading.Thread(target=feed)
        feeder.start()
        for least in (10, 50, 90):
            wait_for(lambda least=least: len(acknowledged) >= least)
            folder = tmp_path / str(least)
            backups[folder] = len(acknowledged)
            assert run(["backup", str(folder / "linkdrift-data"), "--data-dir", str(server.data_dir)]) == 0
        feeder.join()
        assert contents(server.client) == expected[0]
    for folder, count in backups.items():
        with app_client(folder) as client:
            for body in all_bodies[count:]:
                post(client, body).raise_for_status()
            assert contents(client) == expected[0]
        assert not (folder / "linkdrift-data/quarantine").exists()


def test_backup_names_what_is_wrong_and_leaves_no_half_copy(tmp_path, capsys, undisturbed):
    source, copy = tmp_path / "data ?#%", tmp_path / "copy"
    with running(source) as service:
        service.feed(traffic())
    (tmp_path / "settings.toml").write_text('[storage]\ndata_dir = "data ?#%"')
    assert run(["backup", str(copy), "--config", str(tmp_path / "settings.toml")]) == 0
    with running(copy) as service:
        assert service.contents() == undisturbed

    flip(*(source / "checkpoints").iterdir())
    for target, data_dir, cause in (
        (copy, source, "already exists"),
        (tmp_path / "new", tmp_path / "nowhere", "not a linkdrift data folder"),
        (tmp_path / "new", source, "checkpoint is damaged"),
    ):
        assert run(["backup", str(target), "--data-dir", str(data_dir)]) == 2
        assert cause in capsys.readouterr().err
    assert list((tmp_path / "new").iterdir()) == []
