import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from linkdrift_core.errors import InputError
from linkdrift_core.longmemory import EwmaChart, estimate_hurst, ewma_variance, fgn_autocorrelation
from linkdrift_core.longmemory.online import ONLINE_HURST, PRIOR_HURST, step_hurst
from linkdrift_core.simulate import fgn


@pytest.mark.parametrize(
    ("smoothing", "hurst", "variance"),
    [(0.05, 0.5, 0.025641), (0.05, 0.9, 0.462789), (0.1, 0.8, 0.290567), (0.2, 0.6, 0.165628), (0.5, 0.7, 0.492655)],
)
def test_variances_match_the_spectral_integral(smoothing, hurst, variance):
    assert ewma_variance(smoothing, hurst) == pytest.approx(variance, abs=1e-6)


@given(st.floats(0.002, 1), st.floats(0.05, 0.99))
def test_the_closed_form_matches_the_sum(smoothing, hurst):
    lags = np.arange(1, 20_000)
    total = 1 + 2 * (1 - smoothing) ** lags @ fgn_autocorrelation(lags, hurst)
    assert ewma_variance(smoothing, hurst) == pytest.approx(smoothing / (2 - smoothing) * total, rel=2e-5)


def test_the_score_is_the_average_over_its_standard_deviation():
    x = fgn(2000, 0.8, seed=0)
    score, hurst = EwmaChart(smoothing=0.2).update(x)
    variance = np.cumsum(x**2) / np.arange(1, 2001) * [ewma_variance(0.2, h) for h in hurst]
    np.testing.assert_allclose(score[10:], (lfilter([0.2], [1, -0.8], x) / np.sqrt(variance))[10:], atol=1e-9)


def test_the_cascade_has_the_energies_of_the_whole_transform():
    x, state = fgn(4096, 0.7, seed=0), np.zeros(1, ONLINE_HURST).view(np.recarray)
    for value in x:
        step_hurst(state[0], value, 1e9)
    whole = estimate_hurst(x)
    assert state.details[0].tolist() == whole.details[:8].tolist()
    bias = 1 / (whole.details[:8] * np.log(2))
    np.testing.assert_allclose(np.log2(state.energy[0]) + bias, whole.log_energy[:8], atol=0.005)


def test_online_h_starts_at_its_prior_and_follows_a_change():
    hurst = EwmaChart(memory=8192).update(np.append(fgn(30_000, 0.6, seed=1), fgn(60_000, 0.9, seed=2))).hurst
    assert hurst[0] == PRIOR_HURST
    assert hurst[[29_999, -1]] == pytest.approx([0.6, 0.9], abs=0.05)


def test_scores_depend_on_neither_unit_nor_batching_nor_gaps():
    x = fgn(1000, 0.8, seed=0)
    bank = EwmaChart(series=3)
    parts = [bank.update(part, np.full(len(part), 2)).score for part in (1e9 * x[:333], [np.nan], 1e9 * x[333:])]
    np.testing.assert_allclose(np.concatenate(parts[::2]), EwmaChart().update(x).score, atol=1e-5)


@given(st.lists(st.tuples(st.floats(), st.integers(1, 300)), min_size=1, max_size=12))
def test_scores_stay_finite(stretches):
    score, hurst = EwmaChart().update(np.repeat(*zip(*stretches, strict=True)))
    assert np.isfinite(score).all()
    assert ((hurst >= 0.5) & (hurst < 1)).all()


@pytest.mark.parametrize(("smoothing", "hurst"), [(0, 0.8), (1.5, 0.8), (0.1, 1), (np.nan, 0.8)])
def test_settings_out_of_range_are_refused(smoothing, hurst):
    with pytest.raises(InputError):
        ewma_variance(smoothing, hurst)
