"""The history against a dict, with the tree's limits shrunk so that a few thousand points reach every branch."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from linkdrift.model.times import DAY, HOUR, MINUTE
from linkdrift.store.history import History, archive, blocks, history, recent, tables, waiting
from linkdrift.store.quarantine import Quarantine
from linkdrift_core.detection.tables import SCORED
from tests.clocks import Clocks
from tests.service.runtime.harness import sql

FOREVER = 2**62
EXACT = [name for name in SCORED.names if name not in blocks.ROUNDED]


@pytest.fixture
def small(monkeypatch):
    shrink(monkeypatch, waiting, _NODE_POINTS=128, _NODE_PARTS=6, _RUN_POINTS=8, _WAITING_POINTS=24)
    shrink(monkeypatch, waiting, _PREFIX_BITS=(0, 1, 3))
    shrink(monkeypatch, recent, KEPT=10, KEPT_POINTS=100, _SHARD_BITS=(1, 2, 4), _SHARD_SERIES=8, _PART_POINTS=60)
    shrink(monkeypatch, recent, _LOT_SPAN=10, _LOT_RUN_POINTS=4, _LOT_POINTS=150, _MOVED_AT_ONCE=1)
    shrink(monkeypatch, archive, _BLOCK_POINTS=40)
    shrink(monkeypatch, history, _FLUSH_POINTS=200)


def shrink(monkeypatch, module, **limits):
    for name, value in limits.items():
        monkeypatch.setattr(module, name, value)


def opened(folder, retention=FOREVER):
    return closing(History(folder / "history.db", Quarantine(folder / "quarantine"), retention))


def points_of(series, times, random=None):
    random = random or np.random.default_rng(0)
    points = np.zeros(len(series) * len(times), SCORED)
    for name in SCORED.names[2:]:
        points[name] = random.uniform(1, 9, len(points))
    points["score"] += 2  # alarming, so that they are never rounded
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


def assert_close(found, expected):
    """As close as docs/storage.md says that old points are."""
    shares = {"rate": 6e-8, "lower": 0.02, "upper": 0.02}
    shares |= {"expected": 0.01, "trend": 0.01, "weekly": 0.0105, "daily": 0.0105}
    for name in ("series", "time"):
        np.testing.assert_array_equal(found[name], expected[name])
    for name, share in shares.items():
        np.testing.assert_allclose(found[name], expected[name], rtol=share, err_msg=name)
    np.testing.assert_allclose(found["score"], expected["score"], atol=0.0501)
    np.testing.assert_allclose(found["hurst"], expected["hurst"], rtol=2**-10, atol=0.0051)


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
                points["score"] /= 3.6  # few are alarming
                points["score"][random.random(len(points)) < 0.3] = np.nan
                now = max(now, first + steps)
                gone = random.choice(ids, int(random.random() < 0.1)).tolist()
                for index, point in enumerate(points):
                    kept = model[point["series"]].setdefault(point["time"], point)
                    if np.isnan(kept["score"]) and not np.isnan(point["score"]):
                        model[point["series"]][point["time"]] = point
                    elif np.isnan(kept["score"]) == np.isnan(point["score"]):
                        points[index] = kept  # which of two such stands has a test of its own
                write(store, points, gone)
                model |= {one: {} for one in gone}
            for one, kept in list(model.items())[:40]:
                expected = np.array([kept[time] for time in sorted(kept)], SCORED)
                assert_close(store.read(one, -FOREVER, FOREVER, 10**6), expected)
                start, end = np.sort(random.integers(-50, now, 2)).tolist()
                inside = expected[(expected["time"] >= start) & (expected["time"] <= end)]
                assert_close(store.read(one, start, end, 30), inside[:30])
                assert_close(store.read(one, start, end, 30, newest=True), inside[-30:])
            save(store)
            scanned = {each for part in store.scan(np.sort(ids), 5, now) for each in part[["series", "time"]].tolist()}
            assert scanned == {(one, time) for one in model for time in model[one] if time >= 5}
    assert sql(tmp_path / "history.db", "SELECT count(*) FROM blocks") > [(0,)]
    ((counted,),) = sql(tmp_path / "history.db", "SELECT value FROM marks WHERE name = 'recent_points'")
    assert sql(tmp_path / "history.db", "SELECT sum(count) FROM recent") == [(counted,)]


@pytest.mark.parametrize("again", [range(300), range(100, 200), range(280, 300)])
def test_a_stored_point_stands_against_a_backfill(tmp_path, small, again):
    points = points_of([1], np.arange(600))
    points["score"] /= 5
    with opened(tmp_path) as store:
        write_daily(store, points[:300], 10)
        write_daily(store, points_of([1], np.array(again), np.random.default_rng(1)), 5)
        assert_close(store.read(1, 0, FOREVER, 10**6), points[:300])
        write_daily(store, points[300:], 10)
        assert_close(store.read(1, 0, FOREVER, 10**6), points)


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
        assert 300 < len(store.read(8, 0, FOREVER, 10**6)) <= 420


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
        for module in (blocks, tables, waiting):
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


def test_a_damaged_block_is_reported_left_out_and_kept(tmp_path, small, caplog):
    def fill(store, series):
        write(store, points_of(series, np.arange(1000)))
        save(store)

    with opened(tmp_path) as store:
        fill(store, [1, 2])
    ((id, blob, lost),) = sql(tmp_path / "history.db", "SELECT id, data, last - first + 1 FROM blocks LIMIT 1")
    damaged = blob[:-1] + bytes([blob[-1] ^ 1])
    sql(tmp_path / "history.db", "UPDATE blocks SET data = ? WHERE id = ?", damaged, id)
    with opened(tmp_path) as store:
        assert [len(store.read(one, 0, FOREVER, 10**6)) for one in (1, 2)] == [1000 - lost, 1000]
        assert len(store.unreadable) == 1
        assert "checksum is wrong" in caplog.text
        fill(store, [1])
        assert len(store.read(1, 0, FOREVER, 10**6)) == 1000
    assert [path.read_bytes() for path in (tmp_path / "quarantine").glob("*.bin")] == [damaged]


def traffic_of(series, days, step=5 * MINUTE):
    """Calm points, by step and series."""
    points = points_of(series, step * np.arange(1, days * DAY // step + 1))
    points["score"] /= 5
    points["rate"] *= 1e8
    return points


def write_daily(store, points, days):
    for part in np.array_split(points, days):
        write(store, part)
        save(store)


def hours_by_pandas(points):
    frame = pd.DataFrame({name: points[name] for name in ("rate", "score")}, pd.to_datetime(points["time"], unit="ms"))
    by_hour = frame.resample("1h", closed="right", label="right")
    rates = by_hour["rate"].agg(mean="mean", lowest="min", peak="max", points="count")
    return rates.assign(score=by_hour["score"].max(), time=rates.index.as_unit("ms").asi8).query("points > 0")


def assert_hours(found, points):
    expected = hours_by_pandas(points)
    for name in ("time", "points"):
        np.testing.assert_array_equal(found[name], expected[name])
    for name in ("mean", "lowest", "peak"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3)
    assert (found["peak"] >= expected["peak"] * (1 - 6e-8)).all()
    np.testing.assert_allclose(found["score"], expected["score"], atol=0.0501)


def test_the_last_day_and_all_around_an_alarm_stay_whole_and_the_rest_is_rounded(tmp_path, monkeypatch):
    monkeypatch.setattr(recent, "KEPT_POINTS", 0)
    points = traffic_of([9], 8)
    points["score"][[400, 500]] = 3.1, 2.6
    with opened(tmp_path) as store:
        write_daily(store, points, 8)
        found = store.read(9, 0, FOREVER, 10**6)
    assert_close(found, points)
    whole = np.r_[388:413, 500, -288:0]
    assert_same(found[whole], points[whole])
    assert np.isnan(np.delete(found["ewma"], whole)[: 4 * 288]).all()


def test_a_small_service_rounds_nothing_within_its_retention(tmp_path):
    points = traffic_of([9], 30)
    with opened(tmp_path, retention=20 * DAY) as store:
        write_daily(store, points, 30)
        found = store.read(9, 0, FOREVER, 10**6)
    assert 20 * 288 < len(found) < 28 * 288
    assert_same(found[-20 * 288 :], points[-20 * 288 :])


@pytest.mark.parametrize("step", [7 * MINUTE, 3 * HOUR])
def test_hours_outlive_their_points_and_go_with_their_series(tmp_path, monkeypatch, step):
    shrink(monkeypatch, recent, KEPT_POINTS=0, _LOT_RUN_POINTS=4)
    shrink(monkeypatch, waiting, _RUN_POINTS=4, _WAITING_POINTS=8)
    points = traffic_of([1, 2], 20, step)
    points = points[(points["time"] < 3 * DAY) | (points["time"] > 4 * DAY)]
    first, second = points[::2], points[1::2]
    with opened(tmp_path, retention=4 * DAY) as store:
        write_daily(store, points[:-2], 20)
        assert store.read(1, 0, FOREVER, 1)["time"][0] > 10 * DAY
        assert_hours(store.hours(1, 0, FOREVER, first[-1:]), first)
        inside = second[(second["time"] > 2 * DAY) & (second["time"] <= 17 * DAY)]
        assert_hours(store.hours(2, 2 * DAY + 1, 17 * DAY + HOUR - 1, second[:0]), inside)
        write(store, points[:0], forgotten=[1])
        for _ in range(2):
            assert len(store.hours(1, 0, FOREVER, first[:0])) == 0
            save(store)
        assert_hours(store.hours(2, 0, FOREVER, second[-1:]), second)


def test_hours_go_after_two_years(tmp_path):
    points = traffic_of([1], 900, 2 * HOUR)
    with opened(tmp_path, retention=30 * DAY) as store:
        write_daily(store, points, 30)
        assert_hours(store.hours(1, 0, FOREVER, points[-1:]), points[points["time"] >= (900 - 731) * DAY])
    assert sql(tmp_path / "history.db", "SELECT min(first) FROM hours") > [(100 * DAY,)]


def test_a_copy_has_the_points_and_the_hours(tmp_path):
    points = traffic_of([1, 2, 3], 12)
    (tmp_path / "copy").mkdir()
    with opened(tmp_path, retention=2 * DAY) as store, opened(tmp_path / "copy", retention=2 * DAY) as copy:
        write_daily(store, points, 12)
        copy.copy(store, [1, 3])
        assert_same(copy.read(3, 10 * DAY + 1, FOREVER, 10**6), points[2::3][-576:])
        assert_hours(copy.hours(1, 0, FOREVER, points[:0]), points[::3])
        assert len(copy.hours(2, 0, FOREVER, points[:0])) == 0


def test_the_file_shrinks_when_most_series_are_gone(tmp_path):
    ids = np.random.default_rng(0).integers(0, 2**63, 100).tolist()
    with opened(tmp_path) as store:
        write_daily(store, traffic_of(ids, 4), 1)
    before = (tmp_path / "history.db").stat().st_size
    with opened(tmp_path) as store:
        write(store, points_of([], []), ids[1:])
        save(store)
        assert len(store.read(ids[0], 0, FOREVER, 10**6)) == 4 * 288
    assert (tmp_path / "history.db").stat().st_size < before / 5
