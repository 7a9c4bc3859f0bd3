from contextlib import closing

import pytest

from linkdrift.model.times import DAY, HOUR, MINUTE
from linkdrift.runtime.checkpointer import Checkpointer
from linkdrift.store import StorageSettings
from linkdrift.store.store import Store
from tests.clocks import Clocks


@pytest.mark.parametrize("step", [-31 * DAY, -HOUR, HOUR, 31 * DAY])
def test_a_step_of_the_wall_clock_neither_brings_nor_delays_a_checkpoint(tmp_path, monkeypatch, step):
    clocks = Clocks(monkeypatch)
    with closing(Store.open(StorageSettings(data_dir=tmp_path))) as store:
        checkpointer = Checkpointer(store, clocks.wall)
        checkpointer.add_work(clocks.wall, 0.0, needs_saving=True)
        clocks.step(step)
        clocks.wait(59 * MINUTE)
        assert (checkpointer.age(clocks.wall), checkpointer.is_ready(clocks.wall, 1)) == (59 * MINUTE, False)
        clocks.wait(MINUTE)
        assert checkpointer.is_ready(clocks.wall, 1)


def test_a_log_that_has_outgrown_a_checkpoint_brings_one_unless_it_would_hold_up_too_much(tmp_path):
    with closing(Store.open(StorageSettings(data_dir=tmp_path))) as store:
        checkpointer = Checkpointer(store, 0)
        store.log.append([bytes(7 << 20)])
        assert not checkpointer.is_ready(0, 1)
        store.log.append([bytes(1 << 20)])
        assert (checkpointer.is_ready(0, 1), checkpointer.is_ready(0, 3000)) == (True, False)
        checkpointer.pause = 0.1
        assert not checkpointer.is_ready(0, 1)
        checkpointer.add_work(0, 2.0, needs_saving=True)
        assert checkpointer.is_ready(0, 1)
