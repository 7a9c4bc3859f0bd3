"""The public classes, and the two live estimators against the exact ones."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.signal

from linkdrift_core import detection
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS
from linkdrift_core.detection import LinkDetector, LiveBaseline, LiveKriging
from linkdrift_core.errors import InputError
from linkdrift_core.network.kriging import Moments, krige
from linkdrift_core.seasonal.fitting import fit_model
from linkdrift_core.seasonal.models import Calendar, model_named
from linkdrift_core.seasonal.statespace import run_filter
from linkdrift_core.simulate import backbone


def test_the_public_names():
    assert detection.__all__ == ["BaselineParts", "Detection", "Episode", "LinkDetector", "LiveBaseline", "LiveKriging"]
    assert all(getattr(detection, name).__doc__ for name in detection.__all__)


def test_the_catalog_is_read_without_the_compiler():
    code = "import sys, linkdrift_core.detection.catalog; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def baseline_error_ratio(seed):
    """On eight weeks drawn from the exact filter's own model, the last four's errors of prediction: live over exact."""
    random, hours = np.random.default_rng(seed), np.arange(8 * 7 * 24)
    trend = np.cumsum(random.normal(0, 0.02, len(hours) // 24)).repeat(24)
    weekday = np.where((hours // 24 + 3) % 7 >= 5, -0.3, 0.0)
    ar = scipy.signal.lfilter([0.08], [1, -0.6], random.normal(size=len(hours)))
    logs = trend + weekday + 0.5 * np.sin(2 * np.pi * hours / 24) + ar + random.normal(0, 0.04, len(hours))

    fitted = fit_model(logs, Calendar(hours, np.zeros(len(hours), bool)), model_named("T(1)+D+s+c(1)"))
    means = np.empty(fitted.layout.design.shape)
    run_filter(logs, fitted.layout, fitted.parameters, means, np.empty((*means.shape, means.shape[1])))
    exact = (fitted.layout.design * means).sum(axis=1)
    live = np.log(LiveBaseline(1, HOUR_SECONDS).update(hours * HOUR_SECONDS, 1e6 * np.exp(logs)).expected / 1e6)
    errors = [np.sqrt(np.mean((guess - logs)[len(hours) // 2 :] ** 2)) for guess in (live, exact)]
    return errors[0] / errors[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_live_baseline_predicts_nearly_as_well_as_the_exact_kalman_filter(seed):
    assert 1 < baseline_error_ratio(seed) < 1.12


def kriging_error_ratio(seed):
    """On a week of routed Gaussian flows, the last half's errors: live over kriging with the true covariance."""
    random, routing = np.random.default_rng(seed), backbone(days=1, seed=seed).routes.matrix.toarray()
    sizes, links = random.lognormal(-4, 0.5, routing.shape[1]), len(routing)
    deviations = (random.normal(size=(2016, len(sizes))) * sizes) @ routing.T
    moments = Moments(np.zeros(links), (routing * sizes**2) @ routing.T)
    others = ~np.eye(links, dtype=bool)
    exact = np.column_stack([deviations[:, seen] @ krige(moments, seen).weights[~seen][0] for seen in others])
    errors = [np.std((guess - deviations)[1008:]) for guess in (LiveKriging(links, 300).update(deviations), exact, 0)]
    assert errors[1] < 0.85 * errors[2]  # or predicting nothing would pass
    return errors[0] / errors[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_live_kriging_predicts_nearly_as_well_as_the_exact_one(seed):
    assert 1 < kriging_error_ratio(seed) < 1.03


def test_the_baseline_s_parts_make_up_its_prediction_and_a_holiday_is_a_sunday():
    times = 4 * DAY_SECONDS + 900 * np.arange(17 * 96)  # from a Monday to a Wednesday
    holiday = times // DAY_SECONDS == 20
    off = holiday | ((times // DAY_SECONDS + 3) % 7 >= 5)
    rates = 100 + np.where(off, 20, 200) * np.sin(np.pi * times / DAY_SECONDS) ** 2
    parts = LiveBaseline(1, 900).update(times, rates, holiday)
    np.testing.assert_allclose(parts.expected[holiday], rates[holiday], rtol=0.03)
    product = parts.trend * parts.daily * parts.weekly * np.exp(parts.ar)
    np.testing.assert_allclose(product[holiday], parts.expected[holiday], rtol=0.03)


def test_an_episode_keeps_its_start_across_calls():
    rates = 1e6 * np.random.default_rng(0).lognormal(0, 0.03, 1000)
    rates[800:820] = 0
    times, detector = 1.7e9 + 60 * np.arange(1000) + np.random.default_rng(0).uniform(0, 9, 1000), LinkDetector(1, 60)
    (begun,), (ended,) = (detector.update(times[part], rates[part]).episodes for part in np.s_[:810, 810:])
    assert (begun.start, begun.end, begun.kind, begun.critical) == (round(times[800], 3), None, "outage", True)
    assert ended == begun._replace(end=round(times[820], 3))


def test_more_points_than_one_run_holds_are_all_scored():
    rates = np.random.default_rng(0).lognormal(10, 0.03, (9000, 4))
    assert np.isfinite(LinkDetector(4, 300).update(300 * np.arange(9000), rates).score[5:]).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, 300), {}, "links must be"),
        ((2.5, 300), {}, "links must be"),
        ((2, 0), {}, "step must be"),
        ((2, np.nan), {}, "step must be"),
        ((2, 300), {"alarm_budget": 0}, "alarm_budget"),
        ((2, 300), {"detectors": ["magic"]}, "detectors must be some of seasonal"),
        ((2, 300), {"routing": np.ones((3, 4))}, "a row for each of the 2 links"),
        ((2, 300), {"routing": [[1, np.nan], [0, 1]]}, "finite"),
    ],
)
def test_a_bad_detector_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        LinkDetector(*arguments, **options)


@pytest.mark.parametrize("kind", [LinkDetector, LiveBaseline])
@pytest.mark.parametrize(
    ("times", "rates", "message"),
    [
        ([600], [[1, 2, 3]], "2 columns"),
        ([600, 900], [[1, 2]], "needs one time"),
        ([600], [[1, -2]], "a rate must be"),
        ([600], [[1, np.inf]], "a rate must be"),
        ([600], [["a", "b"]], "array of numbers"),
        ([1.7e12], [[1, 2]], "seconds since 1970"),
        ([np.nan], [[1, 2]], "seconds since 1970"),
        ([300], [[1, 2]], "after the one before"),
        ([900, 600], [[1, 2]] * 2, "after the one before"),
    ],
)
def test_bad_rows_are_refused_and_change_nothing(kind, times, rates, message):
    refused, untouched = kind(2, 300), kind(2, 300)
    for each in (refused, untouched):
        each.update([0, 300], [[1, 2], [2, 3]])
    with pytest.raises(InputError, match=message):
        refused.update(times, rates)
    after = (600 + 300 * np.arange(9), np.arange(18).reshape(9, 2) + 1)
    np.testing.assert_array_equal(refused.update(*after).expected, untouched.update(*after).expected)


def test_no_rows_are_no_error():
    assert LinkDetector(2, 300).update([], np.empty((0, 2))).score.shape == (0, 2)
