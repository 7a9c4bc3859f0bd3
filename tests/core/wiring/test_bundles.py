from itertools import combinations

import numpy as np
import pytest

from linkdrift_core.wiring import bundles, likeness, sum_search
from linkdrift_core.wiring.hours import HOURS, OCTETS, PACKETS
from linkdrift_core.wiring.hours import KEEP_ALIVE_OCTETS as QUIET
from tests.core.wiring.loads import load, others, polled, split, window


def sets_of(hours, speeds=None):
    labels = bundles.sharing_sets(
        hours, np.arange(len(hours)), np.zeros(len(hours)) if speeds is None else speeds, QUIET
    )
    sets = (np.flatnonzero(labels == label).tolist() for label in set(labels) - {-1})
    return sorted(one for one in sets if len(one) > 1)


def sums_of(hours):
    everyone = np.ones(len(hours), bool)
    found = sum_search.find_sums(hours, np.arange(len(hours)), everyone, everyone, ~everyone, 0, QUIET)
    return {parent: np.flatnonzero(parts).tolist() for parent, parts in enumerate(found) if parts.any()}


def test_likeness_is_that_of_the_logarithms():
    random = np.random.default_rng(0)
    one = load(random, length=4000)
    other = 3 * one * np.exp(0.02 * random.normal(size=(4000, 1, 2)))
    like = likeness.compare(*np.array([one, other], np.float32), OCTETS, 0, QUIET, False)
    assert like.offset == pytest.approx(np.log(3), abs=0.002)
    assert like.jitter == pytest.approx(0.02 * np.sqrt(2 / np.pi), rel=0.12)
    assert like.unshared < 0.25


def test_ports_that_only_look_alike_have_twice_the_moves_in_their_ratio():
    random = np.random.default_rng(1)
    hours = polled(random, [load(random, noise=0.03, length=4000) for _ in range(2)])
    assert likeness.compare(*hours, OCTETS, 0, QUIET, False).unshared == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize("seen", [12, HOURS])
def test_members_are_found_among_other_ports(seen):
    for seed in range(20):
        random = np.random.default_rng(seed)
        count = int(random.integers(2, 7))
        hours = polled(random, split(random, load(random, noise=0.3), [1] * count, 0.01) + others(random, 30))
        hours[:, :, PACKETS] *= np.nan if seed % 2 else 1
        assert sets_of(window(hours, seen)) == [list(range(count))]
        assert sets_of(window(hours, 6)) == []


@pytest.mark.parametrize("noise", [0.005, 0.02, 0.1])
@pytest.mark.parametrize("count", [2, 6, 48])
def test_one_daily_shape_is_no_bundle_and_no_sum(noise, count):
    for seed in range(10):
        random = np.random.default_rng(seed)
        sizes = 1e8 * np.exp(random.normal(size=count) * (0.03 if seed % 2 else 0.7))
        hours = polled(random, [load(random, size, noise) for size in sizes])
        for seen in (12, 24, HOURS):
            assert (sets_of(window(hours, seen)), sums_of(window(hours, seen))) == ([], {})


def test_ports_of_all_sizes_that_follow_one_public_are_no_bundle():
    random = np.random.default_rng(2)
    hours = polled(random, split(random, load(random, 1e10), np.exp(random.normal(size=40)), 0.01))
    assert (sets_of(hours), sums_of(hours)) == ([], {})


def test_a_farm_idle_ports_test_streams_and_a_flood_to_all_ports_are_no_bundle():
    random = np.random.default_rng(3)
    farm = split(random, load(random, 1e10), [1] * 45)
    chatter = split(random, load(random, 1000), [1] * 4)
    streams = [np.full((HOURS, 2, 2), 1e8) * np.exp(0.002 * random.normal(size=(HOURS, 1, 1)))] * 4
    flooded = [load(random) * [0, 1] + [5000, 0]] * 4
    for loads in (farm, chatter, streams, flooded):
        assert sets_of(polled(random, loads)) == []


def test_members_have_one_speed_where_it_is_known():
    random = np.random.default_rng(4)
    hours = polled(random, split(random, load(random), [1, 1]))
    assert sets_of(hours, np.array([1e9, 1e10])) == []
    assert sets_of(hours, np.array([1e9, 0])) == [[0, 1]]


def test_sums_are_those_that_trying_every_subset_finds():
    for seed in range(20):
        random = np.random.default_rng(seed)
        parts = [load(random, 1e8 * random.uniform(0.3, 1)) for _ in range(random.integers(2, 6))]
        if seed % 2:
            parts = split(random, parts[0], random.uniform(0.3, 1, len(parts)), 0.02 * (seed % 4 == 1))
        hours = polled(random, [sum(parts), *parts, *others(random, 4)])
        expected = {
            parent: list(subset)
            for parent in range(len(hours))
            for size in range(2, 6)
            for subset in combinations(range(len(hours)), size)
            if parent == 0 and np.allclose(hours[list(subset)].sum(0), hours[parent], rtol=0.005) and 0 not in subset
        }
        assert expected
        assert sums_of(hours)[0] == expected[0]


def test_packets_show_a_sum_whose_octets_are_framed_otherwise():
    random = np.random.default_rng(5)
    parts = split(random, load(random), [1, 2])
    parent = sum(parts)
    parent[:, OCTETS] -= 18 * parent[:, PACKETS]
    assert sums_of(polled(random, [parent, *parts])) == {0: [1, 2]}


def test_an_uplink_is_not_the_parent_of_the_ports_that_it_serves():
    random = np.random.default_rng(6)
    served = [load(random) for _ in range(3)]
    symmetric = [one[..., [0, 0]] for one in served]
    for loads in (served, symmetric):
        assert sums_of(polled(random, [sum(loads)[..., ::-1], *loads])) == {}
