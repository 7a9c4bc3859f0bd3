"""Crashes, damage and engine bugs, with the runtime in this process. test_server.py does the same to a real one."""

import errno
import shutil
import sqlite3

import numpy as np
import pytest

from linkdrift.engine.commands import Ingest, ResetLink, Tick
from linkdrift.engine.engine import Engine
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.runtime import shared_engine, writer
from linkdrift.store import checkpoints
from linkdrift.store.database import Database
from linkdrift.store.errors import StorageError
from linkdrift.store.history import history
from linkdrift.store.progress import Progress
from tests.servers import wait_for
from tests.service.runtime.harness import LINKS, NOW, STEPS, batch_of, flip, rates, running, sql, traffic


def files_in(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def checkpoints_in(folder):
    return sorted((folder / "checkpoints").iterdir())


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three-runs")
    for first in (0, 4, 8):
        with running(folder) as service:
            service.feed(traffic()[first : first + 4])
    return folder


@pytest.fixture
def stopped(three_runs, tmp_path):
    """A folder with all of the traffic, two checkpoints and a trimmed log."""
    return shutil.copytree(three_runs, tmp_path / "data")


@pytest.fixture
def crashed(tmp_path):
    """A folder with all of the traffic, in its log only."""
    with running(tmp_path / "live") as service:
        service.feed(traffic())
        return service.crash_copy(tmp_path / "crashed")


def break_engine(monkeypatch, when):
    """Make the engine fail after it has changed."""
    apply = Engine.apply

    def fragile(engine, command):
        outcome = apply(engine, command)
        if when(command):
            raise ZeroDivisionError("a bug")
        return outcome

    monkeypatch.setattr(Engine, "apply", fragile)


def test_a_stop_after_any_write_loses_nothing(tmp_path, monkeypatch, undisturbed):
    """The disk takes write 1, 2, 3 and so on, and nothing after it."""
    monkeypatch.setattr(history, "_FLUSH_POINTS", 1000)
    left, commands = [float("inf")], traffic(150)

    def failing(function):
        def counted(*arguments):
            left[0] -= 1
            if left[0] < 0:
                raise StorageError("gone")
            return function(*arguments)

        return counted

    for owner, name in ((Database, "writing"), (checkpoints, "publish"), (checkpoints.CheckpointFiles, "remove")):
        monkeypatch.setattr(owner, name, failing(getattr(owner, name)))

    def send(folder, waiting):
        with running(folder) as service:
            while waiting:
                try:
                    service.submit(waiting[0])
                except UnavailableError:
                    return False
                waiting.pop(0)
        return True

    def run(folder, writes):
        left[0], first, second = writes, commands[:2], commands[2:]
        send(folder, first) and send(folder, second)
        spare, left[0] = left[0], float("inf")
        with running(folder) as service:
            service.feed(first + second)
            return spare, service.contents()

    spare, expected = run(tmp_path / "whole", 1000)
    assert expected["history"] == undisturbed["history"]
    assert 1000 - spare > 12
    for writes in range(1000 - spare):
        assert run(tmp_path / str(writes), writes)[1] == expected, f"after {writes} writes"


def test_restarts_change_nothing(stopped, undisturbed):
    with running(stopped) as service:
        assert service.contents() == undisturbed
        assert service.health().damaged == 0


@pytest.mark.parametrize("damage", [flip, lambda path: path.write_bytes(b"")])
def test_a_damaged_checkpoint_is_kept_and_the_one_before_is_used(stopped, undisturbed, damage, caplog):
    newest = checkpoints_in(stopped)[-1]
    damage(newest)
    damaged = newest.read_bytes()
    for _ in range(2):
        with running(stopped) as service:
            assert service.contents() == undisturbed
            assert service.health().damaged == 1
    assert [path.read_bytes() for path in (stopped / "quarantine").glob("*.bin")] == [damaged]
    assert "is damaged" in caplog.text


def test_the_first_checkpoint_falls_back_to_the_whole_log(crashed, undisturbed):
    with running(crashed):
        pass
    flip(*checkpoints_in(crashed))
    with running(crashed) as service:
        assert service.contents() == undisturbed


@pytest.mark.parametrize(("damage", "cause"), [(flip, "checksum is wrong"), (lambda path: path.unlink(), "missing")])
def test_with_no_sound_checkpoint_it_refuses_to_start(stopped, damage, cause):
    for path in checkpoints_in(stopped):
        damage(path)
    before = files_in(stopped / "checkpoints")
    with pytest.raises(InputError, match=f"{cause}.*restore a backup"), running(stopped):
        pass
    assert files_in(stopped / "checkpoints") == before


def test_a_damaged_log_record_is_set_aside_and_the_rest_replayed(crashed):
    sql(crashed / "log.db", "UPDATE log SET record = substr(record, 2) WHERE position = 3")
    ((damaged,),) = sql(crashed / "log.db", "SELECT record FROM log WHERE position = 3")
    with running(crashed) as service:
        assert service.find(LINKS[0], "bytes").points == STEPS - 50
        assert service.health().quarantined == 1
    assert (crashed / "quarantine/command-3.bin").read_bytes() == damaged


@pytest.mark.parametrize("name", ["log.db", "history.db", "alarms.db"])
def test_a_ruined_database_is_refused_until_it_is_moved_away(stopped, undisturbed, name):
    (stopped / name).write_bytes(b"not a database" * 1000)
    with pytest.raises(InputError, match=f"{name} is damaged.*move {name}"), running(stopped):
        pass
    assert (stopped / name).read_bytes() == b"not a database" * 1000
    (stopped / name).unlink()
    with running(stopped) as service:
        assert service.contents()["scores"] == undisturbed["scores"]
        assert service.health().damaged == (name == "log.db")
        service.submit(Ingest(NOW, batch_of(rates(steps=20), STEPS)))
        again = service.crash_copy(stopped.parent / "again")
    with running(again) as service:
        assert service.find(LINKS[0], "bytes").points == STEPS + 20


def test_a_log_that_has_lost_its_end_is_reported(crashed):
    sql(crashed / "log.db", "DELETE FROM log WHERE position > 2")
    for name in ("history.db", "alarms.db"):
        for path in crashed.glob(f"{name}*"):
            path.unlink()
    with running(crashed) as service:
        assert (service.health().damaged, service.find(LINKS[0], "bytes").points) == (1, 50)
    assert "the log ends at 2" in (crashed / "quarantine/lost-log-13.txt").read_text()


def test_a_newer_store_is_refused_untouched(stopped):
    (stopped / "format.json").write_text('{"format": 1000, "more": true}')
    before = files_in(stopped)
    with pytest.raises(InputError, match="written by a newer linkdrift"), running(stopped):
        pass
    assert files_in(stopped) == before


def test_a_second_runtime_is_refused_and_the_first_goes_on(tmp_path, undisturbed):
    with running(tmp_path) as service:
        with pytest.raises(InputError, match="in use by another linkdrift process"), running(tmp_path):
            pass
        service.feed(traffic())
        assert service.contents() == undisturbed


@pytest.mark.parametrize("name", ["log.db", "history.db", "alarms.db"])
def test_whichever_file_meets_the_full_disk_writes_are_refused_until_there_is_room(
    tmp_path, monkeypatch, undisturbed, name
):
    monkeypatch.setattr(history, "_FLUSH_POINTS", 300)
    monkeypatch.setattr(history, "_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(writer, "_PROBE_SECONDS", 0.01)
    full, writing, waiting = [], Database.writing, traffic()

    def guarded(database):
        with database._errors():
            if database.path.name in full:
                raise sqlite3.OperationalError("database or disk is full")
        return writing(database)

    def send_all():
        while waiting:
            service.submit(waiting[0])
            waiting.pop(0)

    monkeypatch.setattr(Database, "writing", guarded)
    with running(tmp_path) as service:
        service.submit(waiting.pop(0))
        full.append(name)
        with pytest.raises(UnavailableError, match="disk is full"):
            send_all()
        assert "disk is full" in service.health().storage_error
        assert len(service.history(LINKS[0], "bytes")) == STEPS - 50 * len(waiting)
        full.clear()
        wait_for(lambda: not service.health().storage_error)
        send_all()
        assert service.contents() == undisturbed


def test_a_failed_checkpoint_stops_no_write_and_is_tried_again(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    now = [NOW]
    with running(tmp_path, clock=lambda: now[0], checkpoint_interval="1s") as service:
        with monkeypatch.context() as patch:
            patch.setattr(checkpoints, "publish", no_room)
            service.feed(traffic()[:1])
            now[0] += 1000
            service.feed(traffic()[1:2])
            assert "No space left" in wait_for(lambda: service.health().checkpoint_error)
            service.feed(traffic()[2:3])
            assert (checkpoints_in(tmp_path), service.health().checkpoint_age) == ([], 1000)
        now[0] += 1000
        wait_for(lambda: service.health().checkpoints)
        assert (service.health().checkpoint_error, service.health().checkpoint_age) == ("", 0)


def test_a_batch_that_breaks_the_engine_is_undone_whole_and_never_replayed(tmp_path, monkeypatch, undisturbed):
    monkeypatch.setattr(shared_engine, "SLICE_POINTS", 300)
    break_engine(monkeypatch, lambda command: isinstance(command, Ingest) and 13 in command.batch.points["value"])
    table = 7 * rates()[100:300]
    table[-1] = 13
    with running(tmp_path / "live") as service:
        service.feed(traffic()[:2])
        with pytest.raises(InputError, match="undone and set aside as command-4"):
            service.submit(Ingest(NOW, batch_of(table, 100)))
        assert service.health().quarantined == 1
        assert "ZeroDivisionError: a bug" in (service.folder / "quarantine/command-4.txt").read_text()
        assert {view.points for view in service.ranked()} == {100}
        assert len(service.history(LINKS[1], "bytes")) == 100
    with running(tmp_path / "live") as service:
        service.feed(traffic()[2:])
        assert service.contents() == undisturbed


def test_a_link_that_breaks_the_engine_stops_no_other(tmp_path, monkeypatch):
    is_broken = [True]
    break_engine(
        monkeypatch, lambda command: is_broken and isinstance(command, Ingest) and LINKS[4] in command.batch.links
    )
    first, second, *_ = traffic()
    with running(tmp_path) as service:
        with pytest.raises(UnavailableError, match="send again"):
            service.submit(first)
        receipt = service.submit(first)
        assert receipt.accepted == 250
        assert [index for index, _ in receipt.rejected] == np.flatnonzero(first.batch.points["series"] == 4).tolist()
        is_broken.clear()
        with pytest.raises(InputError, match="no link"):
            service.submit(ResetLink(NOW, LINKS[4]))
        assert service.submit(second).accepted == 300


def test_a_command_that_breaks_a_replay_is_set_aside(crashed, monkeypatch):
    second = traffic()[1].batch.points["time"][0]
    break_engine(monkeypatch, lambda command: isinstance(command, Ingest) and second in command.batch.points["time"])
    with running(crashed) as service:
        assert service.find(LINKS[0], "bytes").points == len(service.history(LINKS[0], "bytes")) == STEPS - 50
        assert service.health().quarantined == 1


def test_a_tick_that_breaks_the_engine_stops_no_write(tmp_path, monkeypatch, undisturbed):
    monkeypatch.setattr(writer, "TICK_SECONDS", 0.005)
    with running(tmp_path) as service:
        service.feed(traffic()[:6])
        break_engine(monkeypatch, lambda command: isinstance(command, Tick))
        wait_for(lambda: service.health().quarantined)
        service.feed(traffic()[6:])
        assert service.contents() == undisturbed


@pytest.mark.parametrize(("applied", "deaths", "set_aside"), [(2, 2, 0), (2, 3, 1), (13, 9, 0), (13, 10, 1)])
def test_a_command_in_which_the_process_keeps_dying_is_set_aside(crashed, applied, deaths, set_aside):
    (crashed / "progress").unlink()
    for _ in range(deaths):
        progress = Progress(crashed / "progress")
        progress.applied(applied)
        progress.replaying(3)
        progress.close()
    with running(crashed) as service:
        assert service.health().quarantined == set_aside
        assert service.find(LINKS[0], "bytes").points == STEPS - 50 * set_aside
