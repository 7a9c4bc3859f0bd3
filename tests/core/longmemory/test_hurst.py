import numpy as np
import pytest

from linkdrift_core.errors import InputError
from linkdrift_core.longmemory import estimate_hurst, fgn_autocorrelation, fgn_predictor, find_cycle, predict_fgn
from linkdrift_core.simulate import fgn


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.6, 0.7, 0.8, 0.9])
def test_long_fgn_is_within_three_hundredths(hurst):
    assert estimate_hurst(fgn(2**16, hurst, seed=1)).hurst == pytest.approx(hurst, abs=0.03)


def test_the_interval_covers_what_it_claims():
    estimates = [estimate_hurst(x) for x in fgn(4096, 0.8, seed=0, series=200).T]
    assert 0.9 <= np.mean([each.lower <= 0.8 <= each.upper for each in estimates]) < 1


def test_unit_level_and_slope_change_nothing():
    x = fgn(5000, 0.8, seed=0)
    assert estimate_hurst(1e9 * (x + 0.1 * np.arange(5000) - 40)).hurst == pytest.approx(estimate_hurst(x).hurst)


def test_gaps_change_little():
    x = fgn(2**15, 0.8, seed=0)
    x[np.random.default_rng(0).random(len(x)) < 0.1] = np.nan
    x[5000:12_000] = np.nan
    assert estimate_hurst(x).hurst == pytest.approx(0.8, abs=0.03)


def test_the_octaves_can_be_chosen():
    estimate = estimate_hurst(fgn(5000, 0.8, seed=0), (2, 4))
    assert estimate.octaves[estimate.used].tolist() == [2, 3, 4]
    with pytest.raises(InputError, match="two octaves"):
        estimate_hurst(fgn(100, 0.8, seed=0), (8, 9))


def test_a_cycle_passes_for_memory_until_it_is_removed():
    noise = fgn(288 * 30, 0.6, seed=0)
    x = noise + 8 * np.exp(np.sin(np.arange(len(noise)) * np.pi / 144))
    x[1000:2000] = np.nan
    assert estimate_hurst(x).hurst > 0.8
    assert estimate_hurst(x - np.resize(find_cycle(x, 288), len(x))).hurst == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("gap", [0, 5000])
def test_noise_has_no_cycle(gap):
    noise = np.pad(fgn(700, 0.9, seed=0, series=50), [(gap, 0), (0, 0)], constant_values=np.nan)
    assert not any(find_cycle(x, 288).any() for x in noise.T)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.arange(20), "too short"),
        (np.full(500, 7.0), "constant"),
        (np.arange(500), "straight line"),
        (np.where(np.arange(900) % 3, np.nan, fgn(900, 0.8, seed=0)), "gaps"),
        (1e200 * fgn(100, 0.8, seed=0), "out of range"),
    ],
)
def test_a_series_with_no_answer_is_told_why(values, cause):
    with pytest.raises(InputError, match=cause):
        estimate_hurst(values)


def test_the_autocorrelation_sums_to_the_variance_of_a_mean_and_survives_long_lags():
    lags = np.arange(50)
    assert fgn_autocorrelation(lags - lags[:, None], 0.8).mean() == pytest.approx(50 ** (2 * 0.8 - 2))
    assert fgn_autocorrelation(1e9, 0.8) == pytest.approx(0.8 * 0.6 * 1e9**-0.4, rel=1e-5)


def test_the_predictor_has_the_known_weights_and_errors():
    assert fgn_predictor(0.8).coefficients[:3] == pytest.approx([0.40707, 0.07406, 0.05815], abs=1e-5)
    assert [fgn_predictor(0.8, h).error_variance for h in (1, 5)] == pytest.approx([0.69935, 0.88999], abs=1e-5)


def test_prediction_uses_those_weights_and_looks_past_a_gap():
    x, predictor = 10 + 3 * fgn(500, 0.8, seed=0), fgn_predictor(0.8, 5)
    expected, sd = predict_fgn(np.append(x, [np.nan] * 3), 0.8, steps=2)
    assert expected[1] == pytest.approx(x.mean() + predictor.coefficients @ (x[:-11:-1] - x.mean()))
    assert sd[1] == pytest.approx(x.std() * np.sqrt(predictor.error_variance))
