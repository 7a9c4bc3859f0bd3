"""The coding of old points, on any values."""

import numpy as np
import pytest

from linkdrift.store.history import deltas, rounding
from linkdrift.store.history.blocks import STORED, to_stored
from linkdrift_core.detection.tables import BLANK_SCORED
from tests.service.store.test_history import assert_close, traffic_of

LEVELS = ("expected", "lower", "upper", "trend")


def coded(points):
    (blob,) = rounding.encode(points, np.array([0, len(points)]))
    return blob


def stored(points):
    return to_stored(points, np.zeros(len(points)))


@pytest.mark.parametrize("seed", range(10))
def test_any_integers_come_back(seed):
    random, widths = np.random.default_rng(seed), (8, 1, 2, 4, 8, 2)
    edges = np.append(0, random.choice([1, 2, 50, 300], 6).cumsum())
    columns = [random.integers(-(2**63), 2**63, edges[-1]) >> random.integers(64) for _ in widths]
    columns = [(column * (random.random(edges[-1]) < random.choice([0, 0.1, 1]))) for column in columns]
    columns = [column.astype(f"i{width}") for column, width in zip(columns, widths, strict=True)]
    parts = [deltas.decode(each, widths) for each in deltas.encode(columns, edges)]
    for found, column in zip(zip(*parts, strict=True), columns, strict=True):
        np.testing.assert_array_equal(np.concatenate(found), column)


@pytest.mark.parametrize("seed", range(5))
def test_points_of_any_size_come_back_close_and_are_rounded_only_once(seed):
    random, points = np.random.default_rng(seed), traffic_of([4], 2)
    points["time"] = random.integers(1, 10**12, len(points)).cumsum() - 10**14
    for name in ("rate", *LEVELS):
        points[name] = 10 ** random.uniform(-30, 30, len(points))
    points["rate"][:3] = 1e-300, -5.5, 1.797693134e308
    for name in ("rate", *LEVELS, "score", "weekly", "hurst"):
        for value in (0, np.nan):
            points[name][3:][random.random(len(points) - 3) < 0.1] = value
    once = rounding.decode(coded(stored(points)), STORED, 4)
    assert_close(once, points)
    assert rounding.decode(coded(once), STORED, 4).tobytes() == once.tobytes()


def test_a_span_of_a_block_is_that_part_of_the_whole():
    points = stored(traffic_of([4], 1))
    points["score"][[5, 100, 200]] = 4
    part = rounding.decode(coded(points), STORED, 4, tuple(points["time"][[95, 150]]))
    assert part.tobytes() == rounding.decode(coded(points), STORED, 4)[95:151].tobytes()


def test_an_idle_counter_on_a_regular_step_costs_the_same_however_long():
    points = np.repeat(BLANK_SCORED, 2000)
    points["time"] = 1_767_607_200_000 + 300_000 * np.arange(2000)
    points["rate"] = points["expected"] = points["lower"] = points["score"] = 0
    points["upper"] = 0.03
    assert len(coded(stored(points))) == len(coded(stored(points[:300]))) < 70
