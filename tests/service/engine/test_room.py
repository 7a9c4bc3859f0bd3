import sys

import numpy as np
import pytest

from linkdrift.engine.room import grown
from linkdrift.engine.series.registry import INFO
from linkdrift.engine.snapshot import Snapshot
from linkdrift.store.checkpoints import CheckpointFiles
from linkdrift.store.quarantine import Quarantine


def test_an_array_keeps_its_rows_and_ends_in_zeros_however_it_grows():
    array, filled = np.zeros(0, "<i8"), 0
    for length in (10, 600_000, 700_000, 2_000_000, 3_100_000):
        array = grown(array, length)
        np.testing.assert_array_equal(array[:filled], np.arange(filled))
        assert not array[filled:].any()
        array[:length], filled = np.arange(length), length


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it is copied")
def test_a_large_table_grows_in_place_even_after_a_restart(tmp_path):
    table = grown(np.zeros(0, INFO), 100_000)
    table["readings"] = 7
    files = CheckpointFiles(tmp_path, Quarantine(tmp_path))
    files.begin(1, Snapshot({"info": table}, b""))()
    for array in (table, files.load(1).arrays["info"]):
        longer = grown(array, 1_000_000)
        assert np.shares_memory(array, longer)
        assert longer["readings"].sum() == 7 * 100_000
