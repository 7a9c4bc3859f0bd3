"""The online kernels against slow and obvious twins."""

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import scipy.stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from linkdrift_core.calibration import TAIL, TAIL_SHARE, step_tail, tail_surprise
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS
from linkdrift_core.detection import flows, kriging
from linkdrift_core.detection.group import GROUP, MEMBER, Group, Scratch, matrices_length, routes_of
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.plan import Options, make_plan
from linkdrift_core.detection.point import ABOVE, JUMP, LONG, SHORT
from linkdrift_core.detection.tracker import LEAST_SIZE, step_tracker
from linkdrift_core.jit import kernel
from linkdrift_core.seasonal import online

MONDAY = 4 * DAY_SECONDS
PLAN = make_plan(300, Options())


def fresh(dtype):
    return np.zeros(1, dtype)[0]


@kernel
def follow_baseline(state, plan, times, values):
    parts = np.empty((len(times), 4))
    for i in range(len(times)):
        online.predict(state, plan, times[i], False)
        parts[i] = state.trend, state.ar, np.float64(state.daily + state.weekly), np.float64(state.visits)
        online.update(state, plan, values[i])
    return parts


def test_trend_and_ar_part_are_statsmodels_kalman_filter():
    random, state = np.random.default_rng(0), fresh(online.BASELINE)
    times = MONDAY + np.arange(4 * 288) * 300.0
    values = (
        10 + 0.5 * np.sin(times / DAY_SECONDS * 2 * np.pi) + random.uniform(-0.05, 0.05, len(times))
    )  # no outlier to clip
    online.begin(state, np.exp(10), times[0])
    follow_baseline(state, PLAN["baseline"], times[:600], values[:600])
    mean = np.array([state["trend"], state["ar"]])
    covariance = np.array([[state["trend_variance"], state["covariance"]], [state["covariance"], state["ar_variance"]]])
    kept = np.sort(random.choice(np.arange(600, len(times)), 500, replace=False))
    parts = follow_baseline(state, PLAN["baseline"], times[kept], values[kept])

    observed = np.full(len(times) - 599, np.nan)
    observed[kept - 599] = values[kept] - parts[:, 2]
    phi = np.exp(-300 / (2 * HOUR_SECONDS))
    oracle = KalmanFilter(
        1, 2, design=[[1, 1]], obs_cov=[[online.NOISE]], transition=np.diag([1, phi]), selection=np.eye(2)
    )
    oracle["state_cov"] = np.diag([0.4**2 * 300 / DAY_SECONDS, 1 - phi**2])
    oracle.bind(observed)
    oracle.initialize_known(mean, covariance)
    np.testing.assert_allclose(parts[:, :2], oracle.filter().predicted_state.T[kept - 599], atol=1e-6)


def test_the_seasonal_parts_converge_to_the_true_week():
    times, state = MONDAY + np.arange(42 * 288) * 300.0, fresh(online.BASELINE)
    day = (times // DAY_SECONDS + 3) % 7
    swing = np.select([day == 4, day >= 5], [0.8, 0.2], 1.0)
    truth = 10 + swing * np.sin(times / DAY_SECONDS * np.pi) ** 2
    online.begin(state, np.exp(10), times[0])
    parts = follow_baseline(
        state, PLAN["baseline"], times, truth + np.random.default_rng(0).normal(0, 0.03, len(times))
    )
    assert np.abs(parts[:, 0] + parts[:, 2] - truth)[-2016:].mean() < 0.025


def test_a_tail_finds_the_quantile_and_mean_excess_of_an_exponential_law():
    tail, values = fresh(TAIL), np.random.default_rng(0).exponential(2.0, 60_000)
    tail["quantile"], tail["excess"] = 1, 1
    excesses = np.array([step_tail(tail, value, 3e-4, 0.0) for value in values])[20_000:]
    assert tail["quantile"] == pytest.approx(-2 * np.log(TAIL_SHARE), rel=0.06)
    assert tail["excess"] == pytest.approx(2, rel=0.15)
    assert (excesses > 0).mean() == pytest.approx(TAIL_SHARE, rel=0.1)


def test_surprise_is_the_log_survival_of_a_generalised_pareto_law():
    assert tail_surprise(7.0) == pytest.approx(-scipy.stats.genpareto(0.1).logsf(7.0))


def ar1(phi, count):
    return scipy.signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(0, 0.05, count))


def tracking():
    """A model whose baseline is known, and a function that gives its tracker the next level."""
    model = fresh(MODEL)
    model["baseline"]["visits"], model["point"]["learning"] = 1, True

    def step(level):
        model["point"]["slot"] += model["own"]["seen"] > 0
        step_tracker(model["own"], model, PLAN, level)
        return model["own"]

    return step


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.95])
def test_a_tracker_predicts_nearly_as_well_as_the_true_model(phi):
    step, levels = tracking(), ar1(phi, 6000)
    innovations = [step(level)["innovation"] for level in levels]
    assert np.std(innovations[3000:]) == pytest.approx(np.std((levels[1:] - phi * levels[:-1])[3000:]), rel=0.02)


@pytest.mark.parametrize(("length", "seen_by"), [(1, [JUMP]), (3, [JUMP, SHORT]), (12, [JUMP, SHORT, LONG])])
def test_only_a_change_that_holds_is_seen_by_the_slower_scales(length, seen_by):
    step, levels = tracking(), ar1(0.5, 3030)
    levels[3000 : 3000 + length] += 1
    rises = np.array([step(level)["excess"][:, ABOVE].copy() for level in levels])
    assert np.flatnonzero(rises[3000:].max(axis=0) > 10).tolist() == seen_by


ROUTES = np.array([[1, 0, 0, 0, 1, 0, 1], [0, 1, 0, 0, 1, 1, 1], [0, 0, 1, 0, 0, 1, 1], [0, 0, 0, 1, 0, 0.5, 0]])
ORDER = 6  # more than there are members


@pytest.fixture(scope="module")
def learned():
    state, members, matrices = fresh(GROUP), np.zeros(4, MEMBER), np.zeros(matrices_length(ORDER), np.float32)
    state["allocated"], members["learning"], members["model"] = ORDER, True, np.arange(4)
    group = Group(state, members, matrices, *routes_of(scipy.sparse.csc_array(ROUTES)), Scratch.for_members(ORDER))
    random = np.random.default_rng(0)
    for _ in range(4800):
        members["deviation"] = ROUTES @ random.normal(0, 0.05, 7)
        kriging.learn_covariance(group, 300.0)
    precision = matrices.reshape(2, ORDER, ORDER)[1, :4, :4] + np.eye(4)
    return group, precision, members["usual_size"] + LEAST_SIZE


def explained(group, deviations):
    members = group.members.copy()
    members["deviation"] = deviations
    kriging.krige(group._replace(members=members))
    return members["explained"]


def test_the_learned_covariance_is_the_true_one(learned):
    _, precision, scale = learned
    np.testing.assert_allclose(
        np.linalg.inv(precision) * np.outer(scale, scale), 0.05**2 * ROUTES @ ROUTES.T, atol=1.2e-3
    )


@pytest.mark.parametrize("absent", [[], [1], [0, 3]])
def test_kriging_is_the_conditional_mean_given_the_others(learned, absent):
    group, precision, scale = learned
    covariance, deviations = np.linalg.inv(precision) * np.outer(scale, scale), np.array([0.05, 0.1, 0.02, -0.04])
    deviations[absent] = np.nan
    found = explained(group, deviations)
    for link in set(range(4)) - set(absent):
        rest = sorted(set(range(4)) - {link, *absent})
        expected = covariance[link, rest] @ np.linalg.solve(covariance[np.ix_(rest, rest)], deviations[rest])
        assert found[link] == pytest.approx(expected, abs=1e-5)
    assert np.isnan(found[absent]).all()


def test_a_link_that_stands_out_is_left_out_of_the_others_predictions(learned):
    assert np.abs(explained(learned[0], [0, -3, 0, 0])).max() < 0.01


def test_a_removed_member_leaves_the_others_precision_exact(learned):
    group, precision, _ = learned
    matrices, rest = group.matrices.copy(), np.ix_([0, 2, 3], [0, 2, 3])
    kriging.remove_member(matrices, ORDER, 1)
    left = matrices.reshape(2, ORDER, ORDER)[1][rest] + np.eye(3)
    np.testing.assert_allclose(left, np.linalg.inv(np.linalg.inv(precision)[rest]), atol=1e-5)


def test_flows_are_ranked_by_the_matched_statistic(learned):
    group, precision, scale = learned
    rates, models, ranking = np.array([100.0, 200, 150, 80]), np.zeros(4, MODEL), fresh(flows.RANKING)
    change = 60 * ROUTES[:, 5] + [2, -3, 1, 0]
    models["point"]["log_rate"] = np.log(rates + change)
    models["point"]["deviation"] = models["own"]["points"]["levels"][:, 0] = np.log1p(change / rates)
    flows.rank_flows(ranking, group, 1, 1, flows.weigh_changes(group, models, PLAN, JUMP))
    paths = ROUTES / (rates * scale)[:, None]
    fit, norm = paths.T @ precision @ (change / (rates * scale)), np.diag(paths.T @ precision @ paths)
    best = [flow for flow in np.argsort(-fit / np.sqrt(norm)) if ROUTES[1, flow]][:3]
    assert ranking["flows"].tolist() == best
    assert best[0] == 5
    np.testing.assert_allclose(ranking["scores"], (fit / np.sqrt(norm))[best], rtol=1e-4)
    np.testing.assert_allclose(ranking["changes"], (fit / norm)[best], rtol=1e-4)
