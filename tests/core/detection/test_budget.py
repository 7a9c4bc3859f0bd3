import math

import numpy as np
import pytest

from linkdrift_core.constants import HOUR_MS
from linkdrift_core.detection.budget import allowance, count_near_misses
from linkdrift_core.detection.group import Group, Scratch
from linkdrift_core.detection.library.layout import one_group, routes
from linkdrift_core.detection.model import MODEL
from linkdrift_core.jit import for_kernels

LINKS, CALM_SHARE = 40, 0.155


def allowance_after(share, points_per_hour=1, in_episode=False):
    """Two weeks in which each link has near misses throughout this share of its hours."""
    state, members = one_group(LINKS, HOUR_MS // points_per_hour)
    members["present"], models, random = True, np.zeros(LINKS, MODEL), np.random.default_rng(0)
    points, models["episode"]["active"] = models["point"], in_episode
    points["modelled"] = points["learning"] = True
    group = Group(state[0], members, np.zeros(0, np.float32), *routes(None, LINKS), Scratch.for_members(LINKS))
    for hour in range(1, 14 * 24):
        points["score"] = np.where(random.random(LINKS) < share, 2.5, 0.0)
        for point in range(points_per_hour):
            points["time"] = hour * HOUR_MS + point * HOUR_MS // points_per_hour
            count_near_misses(*for_kernels((group, models)))
    return allowance(for_kernels(state[0]))


@pytest.mark.parametrize("points_per_hour", [1, 12])
@pytest.mark.parametrize("times", [1.5, 2.5])
def test_the_allowance_follows_the_logarithm_of_the_near_misses_at_any_step(times, points_per_hour):
    assert allowance_after(times * CALM_SHARE, points_per_hour) == pytest.approx(1.7 * math.log(times), abs=0.1)


def test_a_quiet_group_is_not_made_keener_and_a_wild_one_loses_at_most_a_point():
    assert allowance_after(0.01) == 0
    assert allowance_after(1) == pytest.approx(math.log(10))


def test_links_in_trouble_do_not_count():
    assert allowance_after(1, in_episode=True) == 0
