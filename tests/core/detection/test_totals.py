"""The sums over parallel links, and moving members between matrices, against plain NumPy."""

import numpy as np
import pytest

from linkdrift_core.detection import kriging, totals
from linkdrift_core.detection.group import Group, Scratch, routes_of
from linkdrift_core.detection.library.layout import one_group
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.plan import Options, make_plan
from linkdrift_core.detection.point import JUMP
from linkdrift_core.network import route


@pytest.mark.parametrize("seed", range(10))
def test_changes_add_up_over_the_edges_between_two_nodes(seed):
    random = np.random.default_rng(seed)
    ends = np.array([random.choice(5, 2, replace=False) for _ in range(30)])
    before, after = random.uniform(10, 100, (2, len(ends)))
    (state, members), models = one_group(len(ends), 300_000), np.zeros(len(ends), MODEL)
    members["present"] = models["point"]["modelled"] = True
    models["point"]["log_rate"] = np.log(after)
    models["point"]["deviation"] = models["own"]["points"]["levels"][:, 0] = np.log(after / before)
    scratch = Scratch.for_members(len(ends))
    group = Group(state[0], members, np.zeros(0, np.float32), *routes_of(route(*ends.T).matrix), scratch)
    totals.add_up_changes(group, models, make_plan(300, Options()), JUMP, 1)

    parallel = (ends[:, None] == ends).all(axis=2)
    sums = scratch.totals["joint"][scratch.totals["first"]]
    assert sums["carrying"].tolist() == parallel.sum(axis=1).tolist()
    np.testing.assert_allclose(sums["before"], parallel @ before, rtol=1e-5)
    np.testing.assert_allclose(sums["change"], parallel @ (after - before), atol=1e-3)


def stored(covariance):
    return np.stack([np.tril(covariance), np.linalg.inv(covariance) - np.eye(len(covariance))]).ravel()


@pytest.mark.parametrize("seed", range(5))
def test_members_keep_their_covariance_and_an_exact_precision_wherever_they_go(seed):
    random = np.random.default_rng(seed)
    covariance, (old, new) = (
        np.cov(random.normal(size=(6, 20))),
        random.permuted([range(6)] * 2, axis=1)[:, :4].tolist(),
    )
    matrices, expected = stored(np.eye(6)), np.eye(6)
    expected[np.ix_(new, new)] = covariance[np.ix_(old, old)]
    kriging.insert_members(matrices, 6, new, kriging.select_members(stored(covariance), 6, old))
    np.testing.assert_allclose(matrices, stored(expected), atol=1e-9)

    order = [0, 4, 2, 3, 1, 5]
    kriging.swap_members(matrices, 6, 1, 4)
    np.testing.assert_allclose(matrices, stored(expected[np.ix_(order, order)]), atol=1e-9)
