"""A start on the state of an earlier release: what is converted, and what stops it."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import msgspec
import numpy as np
import pytest

from linkdrift.engine.commands import Ingest, Tick
from linkdrift.engine.engine import Engine
from linkdrift.engine.migration.fields import leaves, stored_fields
from linkdrift.engine.migration.renames import is_under
from linkdrift.engine.migration.tables import outdated_paths
from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.errors import MigrationError
from linkdrift.store import folder
from linkdrift.store.checkpoints import CheckpointFiles
from linkdrift.store.history import history, recent
from linkdrift.store.packing import Packing, pack
from linkdrift.store.quarantine import Quarantine
from tests.fixtures import make_store
from tests.fixtures.make_store import CONFIG, NAMES, summary
from tests.service.runtime.doomed import doomed, recover
from tests.service.runtime.harness import NOW, START, STEP, STEPS, batch_of, rates, running, sql
from tests.service.runtime.test_released_stores import as_then


@pytest.fixture
def data(tmp_path):
    with tarfile.open(Path(make_store.__file__).with_name("store-0.1.0.tar.xz")) as files:
        files.extractall(tmp_path, filter="data")
    return tmp_path / "data"


def checkpoints(data):
    return CheckpointFiles(data / folder.CHECKPOINTS, Quarantine(data / folder.QUARANTINE))


def stored(data):
    """All that the earlier release would read."""
    files = [data / folder.FORMAT_FILE, *sorted((data / folder.CHECKPOINTS).iterdir()), *data.glob("quarantine/*")]
    tables = {
        (database, table): sql(data / database, f"SELECT * FROM {table}")
        for database in (folder.LOG, folder.HISTORY, folder.ALARMS)
        for (table,) in sql(data / database, "SELECT name FROM sqlite_master WHERE type = 'table'")
    }
    return {path.name: path.read_bytes() for path in files}, tables


def give_a_field_a_type_that_cannot_be_converted(data):
    files = checkpoints(data)
    snapshot = files.load(position := files.positions()[-1])
    info = np.zeros(len(snapshot.arrays["info"]), [("newest", "S8")])
    files.begin(position, Snapshot(snapshot.arrays | {"info": info}, snapshot.document))()


def log_an_unknown_command(data):
    entry = pack(msgspec.msgpack.encode({"type": "Forgotten", "now": 1}), Packing.LZ4)
    sql(data / folder.LOG, "INSERT INTO log SELECT max(position) + 1, ? FROM log", entry)


def test_every_field_of_format_1_has_a_place_and_keeps_its_value(data):
    files = checkpoints(data)
    old, new = (files.load(files.positions()[-1]) for _ in range(2))
    today = {path: field for each in Engine.restore(new).snapshot().arrays.items() for path, field in leaves(*each)}
    moved = [pair for each in old.arrays.items() for pair in stored_fields(*each).items()]
    assert len(dict(moved)) == len(moved) > 300
    relearned = outdated_paths({})
    assert {path.rpartition(".")[2] for path in relearned} == {"changefinder"}
    unused = {"models.detectors.ewma.tails", "models.baseline.day_off_fit", "models.baseline.day_off_norm"}
    unused |= {"groups.kriging.commotion"}  # working figures that no formula reads any more
    for path, field in moved:
        if not any(is_under(path, parent) for parent in {*relearned, *unused}):
            np.testing.assert_array_equal(today[path], field, path)


def test_the_format_is_raised_once_the_state_is_restored(data):
    with running(data, CONFIG):
        assert json.loads((data / folder.FORMAT_FILE).read_text())["format"] == folder.FORMAT


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (give_a_field_a_type_that_cannot_be_converted, r"checkpoint \d+: the field info.newest holds values"),
        (log_an_unknown_command, r"command \d+: it cannot be decoded: .*Forgotten"),
    ],
)
def test_state_that_cannot_be_converted_stops_the_start_and_is_left_as_it_was(data, spoil, message):
    spoil(data)
    before = stored(data)
    with pytest.raises(MigrationError, match=f"cannot convert the stored state .{message}"), running(data, CONFIG):
        pass
    assert stored(data) == before


def test_an_old_command_that_fails_on_the_converted_state_is_not_set_aside(data, monkeypatch):
    monkeypatch.setattr(Engine, "_ingest", lambda *_: 1 / 0)
    before = stored(data)
    with pytest.raises(MigrationError, match="fails with ZeroDivisionError"), running(data, CONFIG):
        pass
    assert stored(data) == before


def test_a_replay_writes_no_history_until_the_format_is_raised(data, monkeypatch):
    def refuse(_):
        raise MigrationError("stopped here")

    monkeypatch.setattr(history, "_FLUSH_POINTS", 1)
    monkeypatch.setattr(folder, "mark_format", refuse)
    before = stored(data)
    with pytest.raises(MigrationError, match="stopped here"), running(data, CONFIG):
        pass
    assert {key: rows for key, rows in stored(data)[1].items() if key[0] == folder.HISTORY} == {
        key: rows for key, rows in before[1].items() if key[0] == folder.HISTORY
    }


def assert_history_as_stored(service, data):
    expected = json.loads((data.parent / "expected.json").read_text())["series"]
    for link in NAMES:
        points = service.history(link, "bytes")[: STEPS - make_store.LOGGED_STEPS]
        assert {name: make_store.digest(points[name]) for name in expected[link]["stored"]} == expected[link]["stored"]


def test_recalling_the_peaks_keeps_to_the_runtimes_clock(data):
    """On another clock a year might seem to have passed, and every link would expire."""
    with running(data, CONFIG) as service:
        service.runtime._recall._thread.join()
        service.submit(Tick(NOW))
        assert_history_as_stored(service, data)


def test_the_points_of_format_1_stay_whole_when_later_ones_are_rounded(data, monkeypatch):
    monkeypatch.setattr(recent, "KEPT_POINTS", 0)
    monkeypatch.setattr(history, "_FLUSH_POINTS", 1000)
    table = rates(NAMES, 12 * 288)
    with running(data, CONFIG) as service:
        service.feed(Ingest(NOW, batch_of(table[at : at + 288], STEPS + at, NAMES)) for at in range(0, len(table), 288))
    assert sql(data / folder.HISTORY, "SELECT min(first) FROM recent") > [(START + STEP * (STEPS + 288),)]
    assert sql(data / folder.HISTORY, "SELECT * FROM waiting WHERE first < ?", START + STEP * STEPS) == []
    with running(data, CONFIG) as service:
        assert_history_as_stored(service, data)
        assert np.isnan(service.history(NAMES[3], "bytes")["ewma"][STEPS : STEPS + 1000]).any()


@pytest.mark.parametrize(
    "death",
    [
        "store.folder.mark_format before 1",
        "store.history.tree.Tree.add after 1",  # the new tables are made, and not committed
        "store.database.Database.give_back before 2",  # the log is trimmed, and has not shrunk
        "store.database.Database.give_back after 2",
    ],
)
def test_an_upgrade_that_is_killed_loses_nothing_and_the_log_still_gives_its_space_back(data, death):
    sql(data / folder.LOG, "INSERT INTO log VALUES (0, zeroblob(20000000))")
    sql(data / folder.LOG, "DELETE FROM log WHERE position = 0")
    with doomed(death, recover, data, CONFIG):
        pass
    expected = json.loads((data.parent / "expected.json").read_text())
    with running(data, CONFIG) as service:
        assert as_then(summary(service, expected["series"][NAMES[0]]["stored"]), expected) == expected
    assert sum(path.stat().st_size for path in data.glob("log.db*")) < 500_000


def test_the_server_then_exits_with_one_line_and_is_never_ready(data):
    log_an_unknown_command(data)
    command = [sys.executable, "-m", "linkdrift", "serve", "--port", "0", "--data-dir", data]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 2
    assert "It is left as it was: run the release that wrote it" in run.stderr.splitlines()[-1]
    assert "Traceback" not in run.stderr
    assert "ready" not in run.stderr.replace(str(data), "")
