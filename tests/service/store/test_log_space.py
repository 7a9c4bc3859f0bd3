"""The log's file follows what is in it."""

import sqlite3
from contextlib import closing

import numpy as np

from linkdrift.store.log import SqliteLog
from linkdrift.store.quarantine import Quarantine


def test_a_trim_gives_the_space_back_and_keeps_the_rest(tmp_path):
    entries = [np.random.default_rng(seed).bytes(100_000) for seed in range(300)]
    with closing(SqliteLog(tmp_path / "log.db", Quarantine(tmp_path))) as log:
        for first in range(0, 300, 10):
            log.append(entries[first : first + 10])
        log.trim(280)
        assert sum(path.stat().st_size for path in tmp_path.glob("log.db*")) < 2_500_000
        assert [entry for _, entry in log.read(280)] == entries[280:]


def test_a_backup_under_way_keeps_what_it_has_pinned(tmp_path):
    with closing(SqliteLog(tmp_path / "log.db", Quarantine(tmp_path))) as log:
        log.append([bytes(100_000)] * 100)
        with closing(sqlite3.connect(tmp_path / "log.db", isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM marks").fetchall()
            log.trim(99)
            assert reader.execute("SELECT record FROM log").fetchall() == [(bytes(100_000),)] * 100
        assert list(log.append([b"next"])) == [101]
