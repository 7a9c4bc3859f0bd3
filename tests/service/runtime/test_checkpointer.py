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
