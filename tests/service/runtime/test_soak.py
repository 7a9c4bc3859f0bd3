import gc
import tracemalloc

import numpy as np

from linkdrift.engine.commands import DeleteLink, Ingest, Tick
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.times import DAY
from linkdrift.runtime import AlarmFilter
from linkdrift.store.history import history
from tests.servers import wait_for
from tests.service.runtime.harness import NOW, STEP, batch_of, running, sql

DAYS = 36
STEPS_A_DAY = DAY // STEP


def stored_bytes(folder):
    """Not counting the write-ahead files, which grow to a fixed size and are then reused."""
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    databases = sum(sql(path, query)[0][0] for path in folder.glob("*.db"))
    return databases + sum(path.stat().st_size for path in folder.glob("checkpoints/*"))


def test_memory_and_disk_stay_flat_while_links_come_and_go(tmp_path, monkeypatch):
    """Each day ten links come. After three days half are deleted, and the rest fall silent and expire."""
    monkeypatch.setattr(history, "_FLUSH_POINTS", 4096)
    now, random, sizes = [NOW], np.random.default_rng(0), {}
    monkeypatch.setattr("linkdrift.store.clocks.monotonic", lambda: now[0])  # the days really pass
    config = EngineConfig(defaults=Tuning(expire_after="3d"))

    def born_on(day):
        return [f"device{day}/port{number}:in" for number in range(10)]

    with running(tmp_path, config, lambda: now[0], retention="2d", checkpoint_interval="1s") as service:
        try:
            for day in range(DAYS):
                if day == DAYS // 4:
                    tracemalloc.start()
                links = [*born_on("-lasting"), *born_on(day), *born_on(day + 1), *born_on(day + 2)]
                table = 1e6 * np.exp(0.03 * random.standard_normal((STEPS_A_DAY, len(links))))
                table[100:110, day % 10] = 0
                service.submit(Ingest(now[0], batch_of(table, day * STEPS_A_DAY, links)))
                service.feed([DeleteLink(now[0], link) for link in born_on(day)[:5]])
                taken = service.health().checkpoints
                now[0] += DAY
                service.submit(Tick(now[0]))
                wait_for(lambda taken=taken: service.health().checkpoints > taken)
                if day + 1 in (DAYS // 2, DAYS):
                    gc.collect()
                    alarms = len(service.alarms(AlarmFilter()).alarms)
                    sizes[day + 1] = service.health().series, alarms, stored_bytes(tmp_path), traced_bytes()
        finally:
            tracemalloc.stop()
    (series, alarms, disk, memory), last = sizes.values()
    assert alarms > 0
    assert last[0] == series
    assert last[1] < 1.5 * alarms
    assert last[2] < 1.2 * disk
    assert last[3] < memory + 100_000


def traced_bytes():
    """Python's and NumPy's, but for the history's buffers, of which there are one or two at any moment."""
    snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(False, "*/history/buffer.py")])
    return sum(trace.size for trace in snapshot.traces)
