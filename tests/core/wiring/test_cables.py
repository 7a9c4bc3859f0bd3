import numpy as np
import pytest

from linkdrift_core.wiring import candidates, facing
from linkdrift_core.wiring.hours import HOURS, OCTETS, PACKETS

FIRST = 490_000


def load(random, size=0.1):
    """Rates by hour, unit and direction."""
    cycle = np.exp(0.5 * np.sin(np.arange(HOURS) * np.pi / 12))[:, None]
    octets = 1e7 * cycle * random.lognormal(0, size, (HOURS, 2))
    return np.stack([octets, octets / 800], axis=1)


def table(*loads):
    traffic, count = np.zeros(len(loads), facing.TRAFFIC), len(loads) * HOURS
    rows, hours = np.divmod(np.arange(count), HOURS)
    facing.keep_hours(traffic, rows, FIRST + hours, np.concatenate(loads).astype("f4"), np.empty(count, np.int32))
    return traffic


def verdict(near, far):
    return facing.compare(*table(near, far[..., ::-1]), facing.new_work())[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_robust_size_solves_its_equations_whatever_a_few_values_are(seed):
    values = np.random.default_rng(seed).normal(0.3, 0.01, HOURS).astype("f4")
    values[:4] += 0.5
    size, centre = facing.robust_size(values, HOURS, True)
    clipped = np.clip(values - centre, -2 * size, 2 * size)
    assert np.abs(clipped).mean() == pytest.approx(size, rel=0.1)
    assert centre == pytest.approx(np.median(values), abs=0.005)
    assert size < 0.015


@pytest.mark.parametrize("seed", range(5))
def test_the_rough_distance_is_the_mean_deviation_of_the_hours_that_both_know(seed):
    random = np.random.default_rng(seed)
    near, far = load(random, 0.05), load(random, 0.05)
    near[random.random(HOURS) < 0.2] = np.nan
    gaps = np.log(near[:, OCTETS] / far[:, OCTETS, ::-1])
    offsets = np.nanmean(gaps, axis=0)
    expected = np.nanmean(np.abs(gaps - offsets)) + 0.01 * np.abs(offsets).mean()
    traffic = table(near, far)
    assert facing.rough_distance(traffic[0], traffic[1], OCTETS) == pytest.approx(expected, rel=1e-3)
    assert facing.rough_distance(traffic[1], traffic[0], OCTETS) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_two_ends_fit_through_bursts_lost_hours_loss_and_framing(seed):
    random = np.random.default_rng(seed)
    near = load(random)
    far = near * random.lognormal(0, 0.003, near.shape)
    far[5] *= 1.1
    far[6] *= 0.9
    far[20:25, :, 0] *= 0.9
    far[30:36] = np.nan
    assert verdict(near, far) == facing.FITS
    far[:, OCTETS] += 38 * far[:, PACKETS]
    far[:, PACKETS] = np.nan
    assert verdict(near, far) == facing.FITS


@pytest.mark.parametrize("seed", range(5))
def test_a_shared_level_or_daily_cycle_is_no_fit(seed):
    random = np.random.default_rng(seed)
    assert verdict(load(random), load(random)) == facing.UNRELATED
    assert verdict(load(random, 0.02), load(random, 0.02)) == facing.UNKNOWN
    steady = np.full((HOURS, 2, 2), 1e6)
    assert verdict(steady, steady) == facing.UNKNOWN
    chatter = load(random) / 1e5
    assert verdict(chatter, chatter) == facing.UNKNOWN


def test_heavy_loss_or_a_dead_end_does_not_make_two_ends_unrelated():
    near = load(np.random.default_rng(0))
    assert verdict(near, 0.6 * near) == verdict(near, 0 * near) == facing.DIFFERS


def test_the_ring_keeps_the_newest_hour_unless_the_clock_was_far_ahead():
    traffic, is_new = np.zeros(1, facing.TRAFFIC), np.empty(1, np.int32)

    def keep(hour, rate):
        facing.keep_hours(traffic, np.array([0]), np.array([hour]), np.full((1, 2, 2), rate, "f4"), is_new)
        return bool(is_new[0]), float(np.expm1(traffic["logs"][0, 0, 0, hour % HOURS]).round())

    assert keep(FIRST, 1) == (True, 1)
    assert keep(FIRST - HOURS, 2) == (False, 1)
    assert keep(FIRST, 3) == (False, 3)
    assert keep(FIRST + 100 * HOURS, 4) == (True, 4)
    assert keep(FIRST + HOURS, 5) == (True, 5)
    assert np.isnan([keep(FIRST + HOURS, rate)[1] for rate in (-1, np.inf)]).all()


@pytest.mark.parametrize("count", [97, 500, 1001])
def test_halving_parts_each_node_at_its_median(count):
    search = np.zeros(count, candidates.SEARCH)
    search["sketch"] = np.random.default_rng(count).integers(20, size=search["sketch"].shape)
    order = np.zeros(count, [("row", "<i4")])["row"]
    order[:] = np.arange(count)
    cuts = candidates.features((count,), 4, by_shape=True)
    candidates.halve(search, order, cuts)
    for node, (half, span, other) in enumerate(cuts):
        first, end = count * node // 4, count * (node + 1) // 4
        assert sorted(order[first:end]) == list(range(first, end))
        keys = search["sketch"][order[first:end], half, span] - search["sketch"][order[first:end], half, other]
        assert keys[: len(keys) // 2].max() <= keys[len(keys) // 2 :].min()
