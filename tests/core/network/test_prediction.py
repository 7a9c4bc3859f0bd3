"""What must hold for every model, and quick versions of the results in docs/papers.md."""

import numpy as np
import pytest

from benchmarks.papers.kriging import MODELS, coverage, scenario_errors, selection_errors, simulated
from linkdrift_core.network import Simple, predict, remse


@pytest.fixture(scope="module")
def trial():
    return simulated(seed=1, days=4, step=300, refit=48)


@pytest.fixture(params=MODELS)
def case(request, trial):
    loads = np.hstack([trial.octets, trial.packets]) if request.param == "subflow" else trial.octets
    return trial.models[request.param], loads[:60].copy(), np.arange(loads.shape[1]) % 26 % 3 > 0


@pytest.mark.parametrize("ahead", [0, 2])
def test_estimates_depend_on_no_later_point_nor_on_the_unit(case, ahead):
    model, loads, observed = case
    whole = predict(model, loads, observed, ahead=ahead, refit=7, first=5)
    for unit in (1e-200, 1e200):
        part = predict(model, loads[:43] * unit, observed, ahead=ahead, refit=7, first=5)
        np.testing.assert_allclose(np.array(part) / unit, np.array(whole)[:, :38], rtol=1e-6, equal_nan=False)


def test_a_hidden_link_never_sees_its_present(case):
    model, loads, observed = case
    before = predict(model, loads, observed, first=59)
    loads[-1 if isinstance(model, Simple) else 0 :, ~observed] *= 3
    np.testing.assert_allclose(predict(model, loads, observed, first=59), before, rtol=1e-6, equal_nan=False)


ODD = {
    "idle": lambda loads: 0 * loads,
    "constant": lambda loads: np.ones_like(loads),
    "negative": lambda loads: loads - loads.mean(),
    "sparse": lambda loads: loads * (np.random.default_rng(0).random(loads.shape) < 0.05),
    "gappy": lambda loads: np.where(np.random.default_rng(0).random(loads.shape) < 0.15, np.nan, loads),
    "infinite": lambda loads: np.where(np.random.default_rng(0).random(loads.shape) < 0.02, np.inf, loads),
}


@pytest.mark.parametrize("ahead", [0, 2])
@pytest.mark.parametrize("kind", ODD)
def test_odd_traffic_gets_finite_estimates(case, kind, ahead):
    model, loads, observed = case
    assert np.isfinite(predict(model, ODD[kind](loads), observed, ahead=ahead, first=50, refit=5)).all()


def test_with_nothing_observed_nothing_is_claimed(case):
    model, loads, observed = case
    loads[-1] = np.nan
    assert np.isnan(predict(model, loads, observed, first=59)).all()
    assert np.isnan(predict(model, loads[:2], observed)).all()


def test_the_simple_model_remembers_links_whose_collectors_stopped_long_ago(trial):
    loads = trial.octets.copy()
    loads[300:, 6] = loads[600:, 12] = loads[:, 3] = np.nan
    found = predict(Simple(), loads, first=1000, refit=50)
    assert remse(found.mean[:, [6, 12]], trial.octets[1000:, [6, 12]]) < 0.01
    assert np.isnan(found.mean[:, 3]).all()
    assert np.isfinite(np.delete(found.mean, 3, axis=1)).all()


def test_the_learned_models_beat_routing_alone_in_the_nine_scenarios(trial):
    simple, ordinary, mean_variance, subflow = scenario_errors(trial).T
    assert simple.max() < 0.03
    assert max(mean_variance.mean(), subflow.mean()) < ordinary.mean() / 3


def test_only_the_subflow_model_follows_a_link_from_its_reverse(trial):
    def wiggles(name):
        mean, _, truth = trial.run(name, [7])
        return np.corrcoef(np.diff(mean[:, 6]), np.diff(truth[:, 6]))[0, 1]

    assert wiggles("subflow") > 0.7 > 0.3 > wiggles("mean-variance")


def test_selected_links_beat_random_ones_and_more_beat_fewer(trial):
    chosen, random = selection_errors(trial, counts=(3, 6, 12), draws=5).T
    assert (chosen < random).all()
    assert (np.diff(chosen) < 0).all()


@pytest.mark.parametrize("name", MODELS)
def test_intervals_hold_about_as_often_as_they_say(trial, name):
    # The ordinary model errs on a link by much the same all the time, so only many choices of links can judge it.
    assert 0.88 < coverage(trial, name, count=16, draws=12 if name == "ordinary" else 3) < 0.995


def test_rare_fits_follow_the_daily_cycle_as_frequent_ones_do(trial):
    rare, frequent = (remse(*trial._replace(refit=n).run("subflow", range(0, 26, 4))[::2]) for n in (48, 6))
    assert rare == pytest.approx(frequent, rel=0.05)
