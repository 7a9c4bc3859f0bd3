"""Each model against a slow, obvious twin or statsmodels, and on series whose parameters are known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import binom
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.statespace.sarimax import SARIMAX

from linkdrift_core.forecast import combination
from linkdrift_core.forecast.arima import Arima, Factor
from linkdrift_core.forecast.farima import Farima, fractional_differencer
from linkdrift_core.forecast.holt_winters import HoltWinters
from linkdrift_core.forecast.linear import stable_coefficients
from linkdrift_core.forecast.model import History
from linkdrift_core.forecast.pattern import Pattern

LEADS = np.arange(1, 41)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def history(values, *periods):
    return History(values, np.ones(len(values), bool), periods)


def from_the_end(model, values):
    return model.predict(values, np.array([len(values) - 1]), LEADS)[0]


def polynomial(coefficients, lag=1):
    expanded = np.zeros(len(coefficients) * lag + 1)
    expanded[::lag] = [1, *-np.array(coefficients)]
    return expanded


def differencing_weights(d, count):
    return binom(d, np.arange(count)) * (-1.0) ** np.arange(count)


def test_holt_winters_follows_taylors_equations():
    alpha, beta, gamma, delta, phi = parameters = np.array([0.2, 0.05, 0.1, 0.3, 0.6])
    z, s1, s2 = 10 + noise(100), 4, 12
    level, trend = z[:s2].mean(), 0
    daily = {t - s1: z[t:s2:s1].mean() - level for t in range(s1)}
    weekly = {t - s2: z[t] - level - daily[t % s1 - s1] for t in range(s2)}
    for t in range(len(z)):
        error = z[t] - level - trend - daily[t - s1] - weekly[t - s2]
        before, level = level, alpha * (z[t] - daily[t - s1] - weekly[t - s2]) + (1 - alpha) * (level + trend)
        trend = beta * (level - before) + (1 - beta) * trend
        daily[t] = gamma * (z[t] - level - weekly[t - s2]) + (1 - gamma) * daily[t - s1]
        weekly[t] = delta * (z[t] - level - daily[t - s1]) + (1 - delta) * weekly[t - s2]
    expected = [
        level + h * trend + daily[100 - s1 + (h - 1) % s1] + weekly[100 - s2 + (h - 1) % s2] + phi**h * error
        for h in LEADS
    ]
    np.testing.assert_allclose(from_the_end(HoltWinters((s1, s2), parameters, LEADS), z), expected)


def test_holt_winters_finds_the_gain_of_a_local_level():
    values = lfilter([1, -0.7], [1, -1], noise(4000))  # exponential smoothing with α = 0.3 is optimal for this
    assert HoltWinters.fit(history(values), np.array([1, 5, 20])).parameters[0] == pytest.approx(0.3, abs=0.06)


def test_arima_forecasts_as_statsmodels_does():
    values = np.cumsum(noise(600))
    short = Factor(1, 0, np.array([0.6, -0.3]), np.array([0.4]))
    seasonal = Factor(6, 1, np.array([0.2]), np.array([0.7]))
    ar, ma, seasonal_ar, seasonal_ma = map(stable_coefficients, (short.ar, short.ma, seasonal.ar, seasonal.ma))
    oracle = SARIMAX(values, order=(2, 0, 1), seasonal_order=(1, 1, 1, 6))
    expected = oracle.filter([*ar, *-ma, *seasonal_ar, *-seasonal_ma, 1]).forecast(len(LEADS))
    np.testing.assert_allclose(from_the_end(Arima((short, seasonal)), values), expected, atol=1e-5)


def test_two_seasons_multiply_out():
    factors = tuple(Factor(lag, 0, np.array([0.8]), np.array([0.3])) for lag in (1, 4, 12))
    ar, ma = np.ones(1), np.ones(1)
    for factor in factors:
        ar = np.convolve(ar, polynomial(stable_coefficients(factor.ar), factor.lag))
        ma = np.convolve(ma, polynomial(stable_coefficients(factor.ma), factor.lag))
    series = lfilter(ma, ar, np.append(noise(200), np.zeros(len(LEADS))))
    np.testing.assert_allclose(from_the_end(Arima(factors), series[:200]), series[200:], atol=1e-9)


def test_bic_finds_the_orders_and_coefficients():
    ar = np.convolve(polynomial([0.5, 0.3]), polynomial([0.6], 24))
    model = Arima.fit(history(lfilter([1], ar, noise(6000)), 24))
    assert str(model) == "ARIMA(2,0,0)(1,0,0)[24]"
    found = np.concatenate([stable_coefficients(factor.ar) for factor in model.factors])
    np.testing.assert_allclose(found, [0.5, 0.3, 0.6], atol=0.04)


@pytest.mark.parametrize("seed", range(5))
def test_any_free_numbers_give_a_stationary_polynomial(seed):
    assert np.abs(np.roots(polynomial(stable_coefficients(noise(seed + 1, seed))))).max() < 1


@pytest.mark.parametrize("d", [-0.4, 0.0, 0.45])
def test_fractional_differences_are_the_binomial_series(d):
    values = noise(300)
    expected = np.convolve(values, differencing_weights(d, 300))[:300]
    np.testing.assert_allclose(fractional_differencer(values)(d), expected, atol=1e-10)


def test_farima_forecasts_its_own_process_with_no_more_shocks():
    arma = Factor(1, 0, np.array([0.5]), np.array([0.2]))
    shocks = np.append(noise(300), np.zeros(len(LEADS)))
    short = lfilter(polynomial(stable_coefficients(arma.ma)), polynomial(stable_coefficients(arma.ar)), shocks)
    series = 5 + np.convolve(short, differencing_weights(-0.3, len(short)))[: len(short)]
    model = Farima(Pattern((), np.zeros(0)), 5, 0.3, arma)
    np.testing.assert_allclose(from_the_end(model, series[:300]), series[300:], atol=1e-9)


@pytest.mark.parametrize("d", [-0.2, 0.15, 0.4])
def test_farima_finds_d(d):
    values = np.convolve(noise(5000), differencing_weights(-d, 5000))[:5000]
    assert Farima.fit(history(values)).d == pytest.approx(d, abs=0.04)


@pytest.mark.parametrize("fit", [Arima.fit, Farima.fit, lambda past: HoltWinters.fit(past, np.array([1, 12]))])
def test_a_replayed_forecast_sees_nothing_after_its_origin(fit):
    t = np.arange(2000)
    values = np.sin(2 * np.pi * t / 48) + (t % 336 > 240) + 0.3 * noise(2000)
    model, leads = fit(history(values, 48, 336)), np.arange(1, 400)
    for origin in (335, 1000, 1501):
        replayed = model.predict(values, np.array([origin]), leads)
        np.testing.assert_allclose(replayed, model.predict(values[: origin + 1], np.array([origin]), leads), atol=1e-8)


@pytest.fixture
def cases():
    actual = 3 * noise(500)
    return actual[:, None] + noise(1500, 1).reshape(500, 3) * [0.5, 1, 2] + [0, 0.3, 0], actual


def test_ols_is_the_regression(cases):
    forecasts, actual = cases
    np.testing.assert_allclose(combination.ols(*cases), OLS(actual, add_constant(forecasts)).fit().params)


def test_erls_is_the_restricted_regression(cases):
    forecasts, actual = cases
    free = OLS(actual - forecasts[:, 2], forecasts[:, :2] - forecasts[:, 2:]).fit().params
    np.testing.assert_allclose(combination.erls(*cases), [0, *free, 1 - free.sum()])


def test_mse_weights_by_hand():
    weights = combination.mse_based(np.array([[1.0, 2.0, 3.0]]), np.zeros(1))
    np.testing.assert_allclose(weights, [0, 13 / 28, 10 / 28, 5 / 28])


def test_the_default_is_near_erls_but_never_negative(cases):
    np.testing.assert_allclose(combination.cautious_erls(*cases), combination.erls(*cases), atol=0.1)
    errors = noise(500)[:, None] * [1, 2, 3]
    assert combination.erls(errors, np.zeros(500)).min() < 0
    np.testing.assert_allclose(combination.cautious_erls(errors, np.zeros(500)), [0, 1, 0, 0])


@pytest.mark.parametrize("rule", combination.RULES.values())
def test_identical_forecasts_share_the_weight(rule):
    actual = noise(50)
    np.testing.assert_allclose(rule(np.column_stack([actual] * 3), actual), [0, 1 / 3, 1 / 3, 1 / 3], atol=1e-9)
