"""Each step against a slow and obvious twin."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.api import GLS

from linkdrift_core.network import (
    MeanVariance,
    Ordinary,
    Simple,
    Subflow,
    SubflowPatterns,
    learn_flows,
    learn_subflows,
    predict,
    select,
)
from linkdrift_core.network.kriging import Moments, krige
from linkdrift_core.network.layout import place_nodes
from linkdrift_core.network.subflow import packet_sizes
from linkdrift_core.simulate import backbone, fgn

NETWORK = backbone(2, seed=1)
ROUTING = NETWORK.routes.matrix.toarray()
SEEN = np.arange(26) % 3 == 0


def test_kriging_is_the_conditional_normal():
    covariance = np.cov(np.random.default_rng(0).normal(size=(26, 40)))
    precision = np.linalg.inv(covariance)
    left = np.linalg.inv(precision[np.ix_(~SEEN, ~SEEN)])
    kriging = krige(Moments(np.zeros(26), covariance), SEEN)
    np.testing.assert_allclose(kriging.weights[~SEEN], -left @ precision[np.ix_(~SEEN, SEEN)], atol=1e-9)
    np.testing.assert_allclose(kriging.variance[~SEEN], np.diag(left))


def test_ordinary_kriging_solves_the_bordered_system():
    covariance, ones = ROUTING @ ROUTING.T, np.ones((SEEN.sum(), 1))
    bordered = np.block([[covariance[np.ix_(SEEN, SEEN)], ones], [ones.T, np.zeros((1, 1))]])
    right = np.vstack([covariance[SEEN], np.ones(26)])
    solved = np.linalg.solve(bordered, right)
    kriging = krige(Ordinary(ROUTING).moments(np.where(SEEN, NETWORK.loads[:24], np.nan)), SEEN)
    np.testing.assert_allclose(kriging.weights, solved[:-1].T, atol=1e-9)
    np.testing.assert_allclose(kriging.variance, np.diag(covariance) - (solved * right).sum(axis=0), atol=1e-9)


def test_a_link_that_others_determine_is_exact_though_they_are_dependent():
    routing = np.array([[1, 0], [0, 1], [1, 1], [0.5, 0], [0, 0], [1, 0.5]])
    flows = NETWORK.flows[:, :2]
    found = predict(MeanVariance(routing, learn_flows(flows)), flows @ routing.T, [1, 1, 1, 1, 1, 0], first=570)
    np.testing.assert_allclose(found.mean, flows[570:] @ routing.T)
    assert (found.deviation <= 1e-6 * found.mean).all()


def test_learning_finds_the_uncentred_patterns_and_the_power_law():
    random = np.random.default_rng(1)
    means = random.lognormal(12, 1, 60)
    flows = means + means**0.6 * random.normal(size=(700, 60))
    patterns = learn_flows(flows, window=7)
    windows = flows.reshape(100, 7, 60).mean(axis=1)
    vectors = np.linalg.eigh(windows.T @ windows)[1][:, :-3:-1]
    np.testing.assert_allclose(np.abs(vectors.T @ patterns.basis), np.eye(2), atol=1e-5)
    assert patterns.gamma == pytest.approx(0.6, abs=0.02)


def test_a_corrupt_row_or_an_empty_one_teaches_nothing():
    spoilt = np.vstack([NETWORK.flows[:1] ** 1.5, np.full(72, np.nan), NETWORK.flows])
    np.testing.assert_allclose(learn_flows(spoilt).basis, learn_flows(NETWORK.flows).basis)


def test_the_mean_variance_fit_is_a_fixed_point_of_generalised_least_squares():
    patterns, window = learn_flows(NETWORK.flows), NETWORK.loads[100:124]
    moments = MeanVariance(ROUTING, patterns).moments(np.where(SEEN, window, np.nan))
    design, own = ROUTING @ patterns.basis, np.ix_(SEEN, SEEN)
    beta = GLS(window.mean(axis=0)[SEEN], design[SEEN], sigma=moments.covariance[own]).fit().params
    np.testing.assert_allclose(moments.mean, design @ beta, rtol=1e-3)
    shape = ROUTING * np.abs(patterns.basis @ beta) ** (2 * patterns.gamma) @ ROUTING.T
    scale = np.linalg.lstsq(shape[own].reshape(-1, 1), np.cov(window[:, SEEN].T).ravel())[0]
    np.testing.assert_allclose(moments.scale * moments.covariance, scale * shape, rtol=5e-3)


def test_steps_ahead_use_the_fgn_weights_and_hold_their_interval():
    loads = 100 + fgn(6000, 0.8, seed=1, series=1)
    found = predict(Simple(), loads, ahead=1, first=300, refit=10)
    lags = np.abs(np.subtract.outer(np.arange(11), np.arange(11)))
    rho = ((lags + 1) ** 1.6 - 2 * lags**1.6 + np.abs(lags - 1) ** 1.6) / 2
    weights, level = np.linalg.solve(rho[1:, 1:], rho[0, 1:]), loads[277:301].mean()
    assert found.mean[0, 0] == pytest.approx(level + weights @ (loads[300:290:-1, 0] - level))
    errors = found.mean[:-1] - loads[301:]
    assert np.mean(errors**2) < 0.8
    assert np.mean(found.deviation**2) == pytest.approx(0.69935, rel=0.08)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_packet_sizes_are_the_best_of_all_choices(count):
    random = np.random.default_rng(count)
    sizes, weights, axis = random.choice(np.arange(40.0, 400), 9, replace=False), random.random(9), np.arange(400)
    cdf = (sizes <= axis[:, None]) @ weights / weights.sum()

    def distance(points):
        first, *middle, last = np.split(cdf, np.array(points, int))
        return (first**2).sum() + sum(len(part) * part.var() for part in middle) + ((1 - last) ** 2).sum()

    assert packet_sizes(sizes, weights, count).tolist() == list(min(combinations(sorted(sizes), count), key=distance))


def test_records_split_into_data_and_udp_sizes():
    # 10 data packets with 30 ACKs; ACKs alone; then UDP at two sizes, and a little between them.
    packets, octets = np.array([40, 5, 100, 100, 2]), np.array([16_200, 200, 10_000, 90_000, 1000])
    patterns = learn_subflows([0] * 5, [0, 1, 1, 1, 0], [1, 1, 0, 0, 0], packets, octets, flow_count=2, udp_subflows=2)
    assert patterns.udp_sizes.tolist() == [100, 900]
    np.testing.assert_allclose(patterns.means, [10, 1, 1, 0, 100, 100])


def test_subflow_moments_of_one_link_and_its_reverse():
    means = np.array([6.0, 2, 3, 1])  # data and 100-byte UDP, there and back
    model = Subflow(np.eye(2), [1, 0], SubflowPatterns(means, means[:, None] / 10, np.ones(1), np.array([100.0])))
    mixing = np.array([[1500, 100, 40, 0], [40, 0, 1500, 100], [1, 1, 1, 0], [1, 0, 1, 1]])
    moments = model.moments(np.tile(np.where([1, 0, 1, 0], mixing @ means, np.nan), (5, 1)))
    np.testing.assert_allclose(moments.mean, mixing @ means)
    np.testing.assert_allclose(moments.covariance, mixing * means @ mixing.T)


def test_the_subflow_fit_is_the_constrained_least_squares():
    random = np.random.default_rng(3)
    basis = np.column_stack([random.uniform(0.5, 1, 12), random.normal(size=(12, 2))])
    design = random.normal(size=(6, 3))
    loads = design @ [1, 2, -1]
    model = Subflow(np.eye(12), np.full(12, -1), SubflowPatterns(np.ones(12), basis, np.ones(3), np.empty(0)))
    constraint = {"type": "ineq", "fun": lambda beta: basis @ beta}
    best = minimize(
        lambda beta: np.square(design @ beta - loads).sum(), np.eye(3)[0], constraints=constraint, tol=1e-12
    )
    assert (basis @ [1, 2, -1]).min() < 0
    np.testing.assert_allclose(model._solve(design, loads, basis), best.x, atol=1e-4)


def test_each_selected_link_is_the_best_next_one():
    covariance = ROUTING * NETWORK.flows.var(axis=0) @ ROUTING.T

    def left(links):
        known = covariance[:, links] @ np.linalg.pinv(covariance[np.ix_(links, links)]) @ covariance[links]
        return 1 - np.trace(known) / np.trace(covariance)

    links, remaining = select(covariance, 6, watched=[4])
    assert links[0] == 4
    for turn in range(1, 7):
        assert links[turn] == min(range(26), key=lambda link: left([*links[:turn], link]))
        assert remaining[turn] == pytest.approx(left(links[: turn + 1]))


def test_selection_goes_on_when_nothing_is_left_to_learn():
    links, remaining = select(np.ones((3, 3)), 3)
    assert sorted(links) == [0, 1, 2]
    np.testing.assert_allclose(remaining, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("sources", "targets"), [([0], [0]), ([0], [1]), ([0, 0, 0, 0], [1, 2, 3, 4]), ([0, 2], [1, 3])]
)
def test_nodes_are_placed_apart_in_the_unit_square(sources, targets):
    points = place_nodes(np.array(sources), np.array(targets), max(targets) + 1)
    assert ((points >= 0) & (points <= 1)).all()
    assert all(np.linalg.norm(a - b) > 0.2 for a, b in combinations(points, 2))
