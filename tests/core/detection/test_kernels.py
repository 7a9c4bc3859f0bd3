"""The online kernels against slow and obvious twins."""

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import scipy.stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from linkdrift_core.calibration import TAIL, TAIL_SHARE, step_tail, surprise
from linkdrift_core.detection import flows, network
from linkdrift_core.detection.channel import CHANNEL, LEAST_SIZE, step_channel
from linkdrift_core.detection.model import LINK
from linkdrift_core.detection.plan import make_plan
from linkdrift_core.detection.reading import JUMP, LONG, SHORT, UP
from linkdrift_core.jit import kernel
from linkdrift_core.seasonal import online
from linkdrift_core.seasonal.online import DAY, HOUR

MONDAY = 4 * DAY
PLAN = make_plan(300)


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
    values = 10 + 0.5 * np.sin(times / DAY * 2 * np.pi) + random.uniform(-0.05, 0.05, len(times))  # no outlier to clip
    online.begin(state, np.exp(10), times[0])
    follow_baseline(state, PLAN["baseline"], times[:600], values[:600])
    mean = np.array([state["trend"], state["ar"]])
    covariance = np.array([[state["trend_variance"], state["covariance"]], [state["covariance"], state["ar_variance"]]])
    kept = np.sort(random.choice(np.arange(600, len(times)), 500, replace=False))
    parts = follow_baseline(state, PLAN["baseline"], times[kept], values[kept])

    observed = np.full(len(times) - 599, np.nan)
    observed[kept - 599] = values[kept] - parts[:, 2]
    phi = np.exp(-300 / (2 * HOUR))
    oracle = KalmanFilter(
        1, 2, design=[[1, 1]], obs_cov=[[online.NOISE]], transition=np.diag([1, phi]), selection=np.eye(2)
    )
    oracle["state_cov"] = np.diag([0.4**2 * 300 / DAY, 1 - phi**2])
    oracle.bind(observed)
    oracle.initialize_known(mean, covariance)
    np.testing.assert_allclose(parts[:, :2], oracle.filter().predicted_state.T[kept - 599], atol=1e-6)


def test_the_seasonal_parts_converge_to_the_true_week():
    times, state = MONDAY + np.arange(42 * 288) * 300.0, fresh(online.BASELINE)
    day = (times // DAY + 3) % 7
    swing = np.select([day == 4, day >= 5], [0.8, 0.2], 1.0)
    truth = 10 + swing * np.sin(times / DAY * np.pi) ** 2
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
    assert surprise(7.0) == pytest.approx(-scipy.stats.genpareto(0.1).logsf(7.0))


def ar1(phi, count):
    return scipy.signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(0, 0.05, count))


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.95])
def test_a_channel_predicts_nearly_as_well_as_the_true_model(phi):
    channel, levels, innovations = fresh(CHANNEL), ar1(phi, 6000), []
    for slot, level in enumerate(levels):
        step_channel(channel, PLAN, level, slot, True, True, True)
        innovations.append(channel["innovation"])
    assert np.std(innovations[3000:]) == pytest.approx(np.std((levels[1:] - phi * levels[:-1])[3000:]), rel=0.02)


@pytest.mark.parametrize(("length", "seen_by"), [(1, [JUMP]), (3, [JUMP, SHORT]), (12, [JUMP, SHORT, LONG])])
def test_only_a_change_that_holds_is_seen_by_the_slower_scales(length, seen_by):
    channel, levels, most = fresh(CHANNEL), ar1(0.5, 3030), np.full(3, -np.inf)
    levels[3000 : 3000 + length] += 1
    for slot, level in enumerate(levels):
        step_channel(channel, PLAN, level, slot, True, True, True)
        most = np.maximum(most, channel["excess"][:, UP]) if slot >= 3000 else most
    assert np.flatnonzero(most > 10).tolist() == seen_by


ROUTES = np.array([[1, 0, 0, 0, 1, 0, 1], [0, 1, 0, 0, 1, 1, 1], [0, 0, 1, 0, 0, 1, 1], [0, 0, 0, 1, 0, 0.5, 0]])
SEATS = 6  # more than are taken


@pytest.fixture(scope="module")
def learned():
    members, cells = np.zeros(4, network.MEMBER), np.zeros(network.cells_needed(SEATS), np.float32)
    members["learning"], members["row"] = True, np.arange(4)
    state, work, random = fresh(network.NETWORK), np.empty(network.work_needed(SEATS)), np.random.default_rng(0)
    for _ in range(4800):
        members["deviation"] = ROUTES @ random.normal(0, 0.05, 7)
        network.learn(state, members, cells, SEATS, 300.0, work)
    precision = cells.reshape(2, SEATS, SEATS)[1, :4, :4] + np.eye(4)
    return members, cells, work, precision, members["size"] + LEAST_SIZE


def test_the_learned_covariance_is_the_true_one(learned):
    *_, precision, scale = learned
    np.testing.assert_allclose(
        np.linalg.inv(precision) * np.outer(scale, scale), 0.05**2 * ROUTES @ ROUTES.T, atol=1.2e-3
    )


@pytest.mark.parametrize("absent", [[], [1], [0, 3]])
def test_kriging_is_the_conditional_mean_given_the_others(learned, absent):
    members, cells, work, precision, scale = learned
    members, covariance = members.copy(), np.linalg.inv(precision) * np.outer(scale, scale)
    members["deviation"] = deviations = np.array([0.05, 0.1, 0.02, -0.04])
    members["deviation"][absent] = np.nan
    network.krige(members, cells, SEATS, work)
    for link in set(range(4)) - set(absent):
        rest = sorted(set(range(4)) - {link, *absent})
        expected = covariance[link, rest] @ np.linalg.solve(covariance[np.ix_(rest, rest)], deviations[rest])
        assert members["explained"][link] == pytest.approx(expected, abs=1e-5)
    assert np.isnan(members["explained"][absent]).all()


def test_a_link_that_stands_out_loses_its_say(learned):
    members, cells, work, *_ = learned
    members = members.copy()
    members["deviation"] = 0, -3, 0, 0
    network.krige(members, cells, SEATS, work)
    assert np.abs(members["explained"]).max() < 0.01


def test_a_vacated_seat_leaves_the_others_precision_exact(learned):
    _, cells, _, precision, _ = learned
    cells, rest = cells.copy(), np.ix_([0, 2, 3], [0, 2, 3])
    network.vacate(cells, SEATS, 1)
    left = cells.reshape(2, SEATS, SEATS)[1][rest] + np.eye(3)
    np.testing.assert_allclose(left, np.linalg.inv(np.linalg.inv(precision)[rest]), atol=1e-5)


def test_flows_are_ranked_by_the_matched_statistic(learned):
    members, cells, work, precision, scale = learned
    rates, links, verdict = np.array([100.0, 200, 150, 80]), np.zeros(4, LINK), fresh(flows.VERDICT)
    change = 60 * ROUTES[:, 5] + [2, -3, 1, 0]
    links["now"]["value"] = np.log(rates + change)
    links["now"]["deviation"] = links["own"]["points"]["levels"][:, 0] = np.log1p(change / rates)
    routes = flows.lay_routes(scipy.sparse.csc_array(ROUTES))
    flows.accuse(verdict, 1, 1, JUMP, members, links, PLAN, cells, SEATS, *routes, work)
    paths = ROUTES / (rates * scale)[:, None]
    fit, norm = paths.T @ precision @ (change / (rates * scale)), np.diag(paths.T @ precision @ paths)
    best = [flow for flow in np.argsort(-fit / np.sqrt(norm)) if ROUTES[1, flow]][:3]
    assert verdict["flows"].tolist() == best
    assert best[0] == 5
    np.testing.assert_allclose(verdict["scores"], (fit / np.sqrt(norm))[best], rtol=1e-4)
    np.testing.assert_allclose(verdict["changes"], (fit / norm)[best], rtol=1e-4)
