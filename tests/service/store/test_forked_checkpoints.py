"""Checkpoints that a child writes, while the parent changes the arrays."""

import fcntl
import os
import signal
import sys
import time

import numpy as np
import pytest

from linkdrift.engine.room import roomy_zeros
from linkdrift.engine.snapshot import Snapshot
from linkdrift.store import checkpoints, forking
from linkdrift.store.errors import StorageError
from linkdrift.store.quarantine import Quarantine
from tests.servers import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks for a checkpoint")


@pytest.fixture
def files(tmp_path):
    return checkpoints.CheckpointFiles(tmp_path / "checkpoints", Quarantine(tmp_path))


def held(tmp_path, snapshot):
    """The child says that it is `there`, and waits for `go`."""

    def take():
        (tmp_path / "there").touch()
        wait_for((tmp_path / "go").exists)
        return snapshot

    return take


def test_it_holds_the_arrays_as_they_were_at_the_fork(tmp_path, monkeypatch, files):
    monkeypatch.setattr(checkpoints, "_SYNCED_BYTES", 3 << 20)
    roomy = roomy_zeros(1 << 20, np.dtype("<i8"))
    roomy[:] = np.arange(len(roomy))
    arrays = {"roomy": roomy, "view": roomy[5:], "plain": np.ones((1 << 19, 2)), "empty": np.zeros(0)}
    before = {name: array.copy() for name, array in arrays.items()}
    finish = files.begin_forked(9, held(tmp_path, Snapshot(arrays, b"document")))
    roomy[::2] = -1
    (tmp_path / "go").touch()
    assert files.positions() == []
    finish()
    loaded = files.load(9)
    assert loaded.document == b"document"
    np.testing.assert_equal(loaded.arrays, before)
    np.testing.assert_array_equal(roomy[1::2], before["roomy"][1::2])
    np.testing.assert_array_equal(arrays["plain"], before["plain"])


def test_the_child_keeps_none_of_the_parents_locks(tmp_path, files):
    with (tmp_path / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        finish = files.begin_forked(9, held(tmp_path, Snapshot({}, b"")))
    wait_for((tmp_path / "there").exists)
    with (tmp_path / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    (tmp_path / "go").touch()
    finish()
    assert files.positions() == [9]


def test_a_signal_to_stop_is_left_to_the_parent(files):
    def take():
        os.kill(os.getpid(), signal.SIGTERM)
        return Snapshot({}, b"document")

    files.begin_forked(9, take)()
    assert files.load(9).document == b"document"


@pytest.mark.parametrize(
    ("take", "patience", "cause"),
    [
        (lambda: 1 / 0, 600, "division by zero"),
        (lambda: Snapshot({"huge": np.broadcast_to(0, 1 << 50)}, b""), 600, "no room for a checkpoint"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), 600, "was killed"),
        (lambda: time.sleep(600), 0.01, "did nothing"),
    ],
)
def test_a_child_that_fails_leaves_no_file(tmp_path, monkeypatch, files, take, patience, cause):
    monkeypatch.setattr(forking, "_STALL_SECONDS", patience)
    with pytest.raises(StorageError, match=cause):
        files.begin_forked(9, take)()
    assert list((tmp_path / "checkpoints").iterdir()) == []
