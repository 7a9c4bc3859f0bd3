"""The log's file follows what is in it."""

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
        assert sum(path.stat().st_size for path in tmp_path.glob("log.db*")) < 7_000_000
        assert [entry for _, entry in log.read(280)] == entries[280:]
