"""The history against a dict, with the tree's limits shrunk so that a few thousand points reach every branch."""

from contextlib import closing

import numpy as np
import pytest

from linkdrift.model.times import DAY
from linkdrift.store.history import History, blocks, history, tree
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.detection.tables import SCORED
from tests.clocks import Clocks
from tests.service.runtime.harness import sql

FOREVER = 2**62
EXACT = [name for name in SCORED.names if name not in blocks.ROUNDED]


@pytest.fixture
def small(monkeypatch):
    limits = {"_NODE_POINTS": 128, "_NODE_PARTS": 6, "_OWN_BLOCK_POINTS": 16, "_BLOCK_POINTS": 40}
    for name, value in (limits | {"_WAITING_POINTS": 48, "_PREFIX_BITS": (0, 1, 3)}).items():
        monkeypatch.setattr(tree, name, value)
    monkeypatch.setattr(history, "_FLUSH_POINTS", 200)


def opened(folder, retention=FOREVER):
    return closing(History(folder / "history.db", Quarantine(folder / "quarantine"), retention))


def points_of(series, times, random=None):
    random = random or np.random.default_rng(0)
    points = np.zeros(len(series) * len(times), SCORED)
    for name in SCORED.names[2:]:
        points[name] = random.uniform(1, 9, len(points))
    points["series"], points["time"] = np.tile(series, len(times)), np.repeat(times, len(series))
    return points


def write(store, points, forgotten=()):
    store.stage(points)
    store.commit(store.position + 1, forgotten)


def save(store):
    store.cut()
    store.flush()


def assert_same(found, expected):
    for name in SCORED.names:
        if name in EXACT:
            np.testing.assert_array_equal(found[name], expected[name])
        else:
            np.testing.assert_allclose(found[name], expected[name], rtol=2**-11)


@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 30), (2, 150)])
def test_it_agrees_with_a_dict(tmp_path, small, seed, count):
    random = np.random.default_rng(seed)
    ids = random.integers(0, 2**63, count)
    ids[1] = ids[0] ^ 1  # as alike as two ids can be
    model, now = {int(one): {} for one in ids}, 0
    for _ in range(3):
        with opened(tmp_path) as store:
            for _ in range(25):
                steps = int(random.choice([1, 1, 1, 2, 600 // count]))
                first = now if random.random() < 0.85 else int(random.integers(-50, now + 1))  # a backfill
                points = points_of(ids[random.random(count) < 0.8], np.arange(first, first + steps), random)
                points["score"][random.random(len(points)) < 0.3] = np.nan
                now = max(now, first + steps)
                gone = random.choice(ids, int(random.random() < 0.1)).tolist()
                write(store, points, gone)
                for point in points:
                    kept = model[point["series"]].setdefault(point["time"], point)
                    if np.isnan(kept["score"]) and not np.isnan(point["score"]):
                        model[point["series"]][point["time"]] = point
                model |= {one: {} for one in gone}
            for one, kept in list(model.items())[:40]:
                expected = np.array([kept[time] for time in sorted(kept)], SCORED)
                assert_same(store.read(one, -FOREVER, FOREVER, 10**6), expected)
                start, end = np.sort(random.integers(-50, now, 2)).tolist()
                inside = expected[(expected["time"] >= start) & (expected["time"] <= end)]
                assert_same(store.read(one, start, end, 30), inside[:30])
                assert_same(store.read(one, start, end, 30, newest=True), inside[-30:])
            save(store)
    assert sql(tmp_path / "history.db", "SELECT count(*) FROM blocks") > [(0,)]


@pytest.mark.parametrize("width", [7, 100])
def test_peaks_are_the_highest_scores(tmp_path, small, width):
    points = points_of([5, 2**62], np.arange(500))
    points["score"][:200] = np.nan
    with opened(tmp_path) as store:
        for part in np.array_split(points, 11):
            write(store, part)
        peaks = store.peaks([2**62, 6, 5], 3, width, 490 // width)
    expected = np.fmax.reduce(points["score"].reshape(500, 2)[3:][: 490 // width * width].reshape(-1, width, 2), 1)
    np.testing.assert_array_equal(peaks[[2, 0]], expected.T)
    assert np.isnan(peaks[1]).all()


def test_extreme_values_come_back(tmp_path):
    points = points_of([1], np.arange(200) * 10**12 - 10**13)
    points["rate"][:4] = [5e-324, 1.7e308, 0.1, np.nan]
    points["seasonal"][:3] = [1e30, -1e30, np.nan]
    with opened(tmp_path) as store:
        write(store, points)
        save(store)
        found = store.read(1, -FOREVER, FOREVER, 1000)
    points["seasonal"][:2] = [65504, -65504]
    assert_same(found, points)


def test_only_whole_commands_reach_the_disk_with_their_position(tmp_path):
    with opened(tmp_path) as store:
        write(store, points_of([1], [1, 2]))
        store.stage(points_of([1], [3]))
        assert len(store.read(1, 0, 9, 9)) == 3
        store.rollback()
        save(store)
        write(store, points_of([1], [4]))
    with opened(tmp_path) as store:
        assert (store.position, store.read(1, 0, 9, 9)["time"].tolist()) == (1, [1, 2])


def test_retention_drops_a_series_blocks_by_its_own_time(tmp_path, small):
    with opened(tmp_path, retention=300) as store:
        write(store, points_of([7], np.arange(200)))
        for first in range(10**6, 10**6 + 3000, 100):
            write(store, points_of([8], np.arange(first, first + 100)))
        save(store)
        assert len(store.read(7, 0, FOREVER, 10**6)) == 200
        assert 300 < len(store.read(8, 0, FOREVER, 10**6)) <= 340


def test_a_series_that_shares_a_wrong_clock_loses_no_history(tmp_path, small, monkeypatch):
    clocks = Clocks(monkeypatch)
    with opened(tmp_path, retention=DAY) as store:
        write(store, points_of([7], clocks.wall - np.arange(200)[::-1]))
        clocks.step(31 * DAY)
        write(store, points_of([7], clocks.wall + np.arange(200)))
        save(store)
        assert len(store.read(7, 0, FOREVER, 10**6)) == 400


def test_forgetting_series_writes_only_the_nodes_that_hold_them(tmp_path, small):
    ids = np.random.default_rng(0).integers(0, 2**63, 100)
    with opened(tmp_path) as store:
        for time in range(10):
            write(store, points_of(ids, [time]))
        save(store)
        writer = store._database._writer
        before = writer.total_changes
        write(store, points_of([], []), np.random.default_rng(1).integers(0, 2**63, 5000).tolist())
        save(store)
        assert writer.total_changes - before == 1  # the position
        assert len(store.read(int(ids[0]), 0, FOREVER, 99)) == 10


def test_blocks_with_other_fields_are_read_by_name(tmp_path, monkeypatch):
    older = np.dtype(
        [("gone", "<f8"), *((name, blocks.STORED[name]) for name in blocks.STORED.names if name != "upper")]
    )
    points = points_of([1], np.arange(1000))
    with monkeypatch.context() as patch:
        for module in (blocks, tree):
            patch.setattr(module, "STORED", older)
        patch.setattr(blocks, "SCORED", np.dtype([(name, SCORED[name]) for name in SCORED.names if name != "upper"]))
        with opened(tmp_path) as store:
            for part in (points[:990], points[990:995]):
                write(store, part)
                save(store)
    points["upper"][:995] = np.nan
    with opened(tmp_path) as store:
        write(store, points[995:])
        save(store)
        assert_same(store.read(1, 0, FOREVER, 10**6), points)


def test_a_damaged_block_is_reported_left_out_and_kept(tmp_path, caplog):
    with opened(tmp_path) as store:
        write(store, points_of([1, 2], np.arange(1000)))
        save(store)
    ((blob,),) = sql(tmp_path / "history.db", "SELECT data FROM blocks WHERE series = 1")
    damaged = blob[:-1] + bytes([blob[-1] ^ 1])
    sql(tmp_path / "history.db", "UPDATE blocks SET data = ? WHERE series = 1", damaged)
    with opened(tmp_path) as store:
        assert [len(store.read(one, 0, FOREVER, 10**6)) for one in (1, 2)] == [0, 1000]
        assert len(store.unreadable) == 1
        assert "checksum is wrong" in caplog.text
        write(store, points_of([1], np.arange(1000)))
        save(store)
        assert len(store.read(1, 0, FOREVER, 10**6)) == 1000
    assert [path.read_bytes() for path in (tmp_path / "quarantine").glob("*.bin")] == [damaged]
