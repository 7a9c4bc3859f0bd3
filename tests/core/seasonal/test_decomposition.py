import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from benchmarks.papers.decomposition import AR, TRUE_MODEL, VARIANCES, simulate
from linkdrift_core.errors import InputError
from linkdrift_core.seasonal import MODELS, BoxCox, decompose
from linkdrift_core.seasonal.diagnostics import diagnose
from linkdrift_core.seasonal.fitting import fit_model
from linkdrift_core.seasonal.models import Calendar, model_named
from linkdrift_core.seasonal.statespace import log_likelihood, smooth
from linkdrift_core.seasonal.weekdays import weekdays_may_differ

QUICK = ["T(1)+s"]


def reference(y, model, calendar, noise, system, ar):
    """The paper's own form, with companion matrices, in statsmodels. Returns its results and each part's reading."""
    days, count = calendar.hours // 24, len(y)
    each_hour = np.ones(count - 1, int)
    parts = [([[1], [2, -1]][model.trend_order - 1], np.diff(days) if model.daily_trend else each_hour, 1)]
    parts += [([-1] * 6, np.diff(days), 1)] * model.weekday + [([-1] * 23, np.diff(calendar.hours), 10)]
    parts += [(ar, each_hour, 1)] * bool(model.ar_order)
    companions = [linalg.companion([1, *-np.array(coefficients, float)]) for coefficients, *_ in parts]
    starts = np.cumsum([0, *map(len, companions)])
    size, power = starts[-1], np.linalg.matrix_power
    transition, covariance = np.zeros((2, size, size, count))
    for k in range(count - 1):
        steps = [(f, moves[k], q) for f, (_, moves, _), q in zip(companions, parts, system, strict=True)]
        transition[..., k] = linalg.block_diag(*(power(f, n) for f, n, _ in steps))
        shocks = [sum((q * np.outer(*[power(f, i)[:, 0]] * 2) for i in range(n)), 0 * f) for f, n, q in steps]
        covariance[..., k] = linalg.block_diag(*shocks)
    reads = np.zeros((len(parts), size, count))
    reads[range(len(parts)), starts[:-1]] = 1
    for k in np.flatnonzero(calendar.holiday & model.weekday):
        to_sunday = 6 - days[k].astype("datetime64[D]").item().weekday()
        reads[1, starts[1] : starts[2], k] = power(companions[1], to_sunday)[0]

    smoother = KalmanSmoother(1, size, size)
    smoother.bind(y.copy())
    smoother["design"], smoother["obs_cov"] = reads.sum(axis=0)[None], [[noise]]
    smoother["transition"], smoother["selection"], smoother["state_cov"] = transition, np.eye(size), covariance
    variances = np.repeat([variance for *_, variance in parts], np.diff(starts))
    smoother.initialize_known(0.3 * (np.arange(size) < starts[1]), np.diag(variances).astype(float))
    return smoother.smooth(), reads


@pytest.mark.parametrize("name", ["T(1)+D+s+c(2)", "T(2)+D+s+c(1)", "t(2)+D+s", "t(1)+s"])
def test_filter_and_smoother_match_statsmodels(name):
    count = 24 * 10
    y = np.log(simulate(0, 10)[0]) - 15
    y[[0, 50, *range(90, 120)]] = np.nan
    # From 07:00, with an hour that the clocks skip, one that they repeat, and holidays on a Saturday and a Tuesday.
    hours = 24 * 20_000 + 7 + np.arange(count) + (np.arange(count) > 66) - (np.arange(count) > 162)
    calendar, model = Calendar(hours, np.isin(hours // 24, [20_001, 20_004, 20_008])), model_named(name)
    system, ar = np.array([0.002, 0.01, 0.0005, 0.1])[: len(model.orders)], np.array([0.6, 0.2])[: model.ar_order]
    layout, parameters = model.layout(calendar, 0.3), model.parameters(0.02, system, ar)

    expected, reads = reference(y, model, calendar, 0.02, system, ar)
    smoothed = smooth(y, layout, parameters)
    assert log_likelihood(y, layout, parameters) == pytest.approx(expected.llf, abs=1e-6)
    np.testing.assert_allclose(smoothed.means, np.einsum("pik,ik->pk", reads, expected.smoothed_state), atol=1e-7)
    variances = np.einsum("pik,ijk,pjk->pk", reads, expected.smoothed_state_cov, reads)
    np.testing.assert_allclose(smoothed.variances, variances, atol=1e-6)
    known = ~np.isnan(y)
    np.testing.assert_allclose(smoothed.innovations[known], expected.standardized_forecasts_error[0, known], atol=1e-7)


def variogram(ar, variances):
    """Of the AR part and the noise together: six weeks tell their sum well, and their shares poorly."""
    covariances = arma_acovf([1, -ar[0], -ar[1]], [1], 7, variances["ar"])
    return covariances[0] - covariances[1:] + variances["noise"]


def test_the_search_recovers_the_papers_generator():
    traffic, parts = simulate(1)
    result = decompose(traffic)
    assert sorted(fit.model for fit in result.ranking) == sorted(MODELS)
    assert {fit.model for fit in result.ranking[:2]} == {"T(1)+D+s+c(1)", TRUE_MODEL}
    fit = next(fit for fit in result.ranking if fit.model == TRUE_MODEL)
    assert fit.aic == pytest.approx(-2 * fit.log_likelihood + 2 * 7)
    assert variogram(fit.ar, fit.variances) == pytest.approx(variogram(AR, VARIANCES), rel=0.15)
    for part in ("weekday", "intraday", "ar"):
        mean, sd = result.components[part]
        assert np.mean(np.abs(mean - parts[part]) < 1.96 * sd) > 0.85
    np.testing.assert_allclose(result.fitted * np.exp(result.residuals), traffic)
    assert min(result.diagnostics.normality_p, result.diagnostics.ljung_box_p) > 0.01


def test_the_fit_is_at_least_as_likely_as_the_truth():
    y, model = np.log(simulate(2, 21)[0]), model_named(TRUE_MODEL)
    fitted = fit_model(y, Calendar(np.arange(len(y)), np.zeros(len(y), bool)), model)
    noise, *system = VARIANCES.values()
    assert fitted.log_likelihood > log_likelihood(y, fitted.layout, model.parameters(noise, np.array(system), AR))


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_auto_finds_the_power_that_made_the_data(power):
    y = 0.9 * np.sin(np.arange(240) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.03, 240)
    traffic = BoxCox(power, 0, 1e9).invert(y)
    assert decompose(traffic, models=QUICK, power="auto").transform.power == power


def test_the_unit_changes_nothing():
    traffic = simulate(0, 7)[0]
    bits, gigabytes = (decompose(traffic * unit, models=QUICK) for unit in (8, 1e-9))
    assert bits.ranking[0].aic == pytest.approx(gigabytes.ranking[0].aic, abs=0.01)
    np.testing.assert_allclose(bits.fitted, 8e9 * gigabytes.fitted, rtol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: np.where(x > np.median(x), x, 0),
        lambda x: x - x.mean(),
        lambda x: np.where(np.arange(len(x)) % 72 < 30, np.nan, x),
        lambda x: np.resize(x[:24], len(x)),
        lambda x: 1.0 * (np.arange(len(x)) == 70),
        lambda x: np.arange(len(x)) + 1.0,
    ],
    ids=["zeros", "negative", "gaps", "no noise", "one burst", "a line"],
)
def test_awkward_series_get_a_finite_result(change):
    result = decompose(change(simulate(0, 5)[0]), models=["T(2)+D+s+c(2)", "t(2)+s"])
    assert np.isfinite([result.fitted, *np.concatenate(list(result.components.values()))]).all()
    assert np.isfinite([fit.aic for fit in result.ranking] + [result.diagnostics.ljung_box_p]).all()


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (np.arange(30), {}, "too short"),
        (np.ones(100), {}, "constant"),
        (np.arange(100) - 5, {"power": 0}, "negative"),
        (np.arange(100), {"power": 3}, "from 0"),
        (np.arange(100), {"models": ["T(3)+s"]}, "unknown model"),
        (np.arange(100), {"hours": np.arange(100) * 3600}, "follow one another"),
    ],
)
def test_a_series_with_no_answer_is_told_why(values, options, cause):
    with pytest.raises(InputError, match=cause):
        decompose(values, **options)


def test_diagnostics_match_scipy_and_statsmodels():
    errors = np.random.default_rng(0).standard_t(3, 500)
    found, box = diagnose(errors), acorr_ljungbox(errors, [24]).iloc[0]
    counts = np.histogram(stats.norm.cdf(stats.zscore(errors)), 10, (0, 1))[0]
    assert (found.normality, found.normality_p) == pytest.approx(stats.chisquare(counts, ddof=2))
    assert (found.ljung_box, found.ljung_box_p) == pytest.approx((box.lb_stat, box.lb_pvalue))


def test_a_weekend_counts_by_level_or_by_swing_and_doubt_keeps_the_week():
    hours = np.arange(24 * 28)
    day, weekend = np.sin(hours * np.pi / 12), hours // 24 % 7 >= 5
    y = day + hours / 1000 * (hours // 168) / 10 + np.random.default_rng(0).normal(0, 0.3, len(hours))
    assert not weekdays_may_differ(y, hours)
    assert weekdays_may_differ(y - 0.3 * weekend, hours)
    assert weekdays_may_differ(y - 0.5 * day * weekend, hours)
    assert weekdays_may_differ(y[:336], hours[:336])
