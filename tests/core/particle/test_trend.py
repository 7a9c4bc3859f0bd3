import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from linkdrift_core.errors import InputError
from linkdrift_core.particle import TREND_METHODS, fit_trend
from linkdrift_core.particle.kalman import kalman_pass
from linkdrift_core.particle.online import PARTICLE_DETECTOR, normal_score, step_particles
from linkdrift_core.particle.sampler import Model, particle_pass


def gaussian_series(points, tau, seed=0):
    random = np.random.default_rng(seed)
    y = np.cumsum(np.cumsum(random.normal(0, tau, points))) + random.normal(size=points)
    y[30:34] = np.nan
    return y


def reference(y, tau, start_variance):
    """statsmodels, with the trend and its slope as the state."""
    model = KalmanSmoother(1, 2, 1)
    model.bind(y.copy())
    model["design"], model["transition"], model["selection"] = [[1.0, 0]], [[1.0, 1], [0, 1]], [[1.0], [1]]
    model["obs_cov"], model["state_cov"] = [[1.0]], [[tau**2]]
    model.initialize_known(np.zeros(2), start_variance * np.eye(2))
    return model.smooth()


@pytest.mark.parametrize("lag", [0, 1, 20])
def test_the_kalman_filter_matches_statsmodels(lag):
    y = gaussian_series(80, 0.2)
    mean, variance, squares, logs = kalman_pass(y, 0.04, 9.0, lag)
    assert -(76 * np.log(2 * np.pi) + squares + logs) / 2 == pytest.approx(reference(y, 0.2, 9).llf)
    for n in (2, 31, 50, 70, 79):
        known = reference(y[: n + lag + 1], 0.2, 9)
        assert (mean[n], variance[n]) == pytest.approx((known.smoothed_state[0, n], known.smoothed_state_cov[0, 0, n]))


def test_gaussian_particles_converge_to_the_kalman_filter():
    y = gaussian_series(80, 0.2)
    mean, variance, *_ = kalman_pass(y, 0.04, 1.0, 5)
    scales = np.outer([0.2, 1.0], np.ones(40_000))
    sample = particle_pass(y, Model(False, 0.0, 1.0), scales, 5, 4000, np.random.default_rng(0))
    assert sample.log_likelihood == pytest.approx(reference(y, 0.2, 1).llf, abs=0.2)
    np.testing.assert_allclose(sample.trends.mean(axis=1), mean, atol=0.08)
    np.testing.assert_allclose(sample.trends.var(axis=1), variance, rtol=0.2)


def test_the_kalman_fit_recovers_both_variances():
    fit = fit_trend(1e6 * gaussian_series(4000, 0.1), "kalman")
    assert (fit.trend_scale[0], fit.noise_scale[0]) == pytest.approx((1e5, 1e6), rel=0.15)


@pytest.mark.parametrize(("seed", "jump"), [(1, 200), (2, -200), (3, 1e4)])
@pytest.mark.parametrize("method", ["particle", "self-organizing"])
def test_particles_ignore_a_burst_and_keep_a_jump_sharp(method, seed, jump):
    level = 200.0 + jump * (np.arange(300) >= 200)
    y = level + np.random.default_rng(seed).normal(size=300)
    y[100] += 300
    error, kalman = (np.abs(fit_trend(y, each).trend - level) for each in (method, "kalman"))
    assert error[100] < 2 < 20 < kalman[100]
    assert np.delete(error, range(199, 202)).max() < 5


@pytest.mark.parametrize("method", TREND_METHODS)
def test_awkward_series_get_a_finite_trend_in_their_own_unit(method):
    noise = np.random.default_rng(0).normal(size=60)
    gappy = np.where((np.arange(60) - 3) % 30 < 20, noise, np.nan)
    for y in (gappy, noise - 50, np.arange(60.0), 1e12 * (noise > 1.5), np.append(noise, 1e18)):
        fit, doubled = (fit_trend(y * unit, method, particles=200) for unit in (1, 2.0**40))
        assert np.isfinite([fit.trend, fit.lower, fit.upper, fit.noise_scale, fit.trend_scale]).all()
        assert np.isfinite(fit.log_likelihood)
        np.testing.assert_allclose(doubled.trend, 2.0**40 * fit.trend)


@pytest.mark.parametrize(("y", "cause"), [([1, 2, 3], "too short"), (np.zeros(50), "constant")])
def test_a_series_with_no_answer_is_told_why(y, cause):
    with pytest.raises(InputError, match=cause):
        fit_trend(y)


def detect(values, state=None):
    state = np.zeros(1, PARTICLE_DETECTOR).view(np.recarray) if state is None else state
    return np.array([step_particles(state[0], float(value)) for value in values])


def test_the_detector_is_calibrated_on_its_own_noise():
    scores = detect(0.1 * np.random.default_rng(0).standard_cauchy(6000))[500:]
    assert np.quantile(scores, [0.025, 0.5, 0.975]) == pytest.approx([-1.96, 0, 1.96], abs=0.25)


def test_the_detector_signs_a_burst_and_accepts_a_new_level():
    y = 1 + np.random.default_rng(0).normal(0, 0.05, 700) - 5.0 * (np.arange(700) >= 500)
    y[300] += 2
    scores = detect(y)
    assert scores[100:500].argmax() == 200
    assert scores[500] < -2.5
    assert np.abs(scores[550:]).max() < 2.2


def test_a_restored_detector_continues_the_same_sequence():
    y, state = np.random.default_rng(0).normal(size=200), np.zeros(1, PARTICLE_DETECTOR).view(np.recarray)
    detect(y[:100], state)
    restored = np.frombuffer(bytearray(state.tobytes()), PARTICLE_DETECTOR).view(np.recarray)
    np.testing.assert_array_equal(detect(y[100:], restored), detect(y)[100:])


@given(st.lists(st.tuples(st.floats(), st.integers(1, 60)), min_size=1, max_size=8))
def test_the_detector_stays_finite(stretches):
    assert np.isfinite(detect(np.repeat(*zip(*stretches, strict=True)))).all()


@given(st.floats(1e-14, 1 - 1e-14))
def test_the_normal_score_matches_scipy(below):
    assert normal_score(below) == pytest.approx(special.ndtri(below), abs=1e-8)


def test_a_counter_glitch_does_not_set_the_scale():
    y = 1e9 + 1e7 * np.random.default_rng(0).normal(size=200)
    y[77] = 2.0**64
    np.testing.assert_allclose(fit_trend(y).trend, 1e9, rtol=0.03)
