"""Quick, seeded versions of the results in docs/papers.md."""

import numpy as np
import pytest

from benchmarks import tcpd
from benchmarks.papers import changefinder, longmemory, trend
from benchmarks.papers.guralnik import guralnik_srivastava
from linkdrift_core.changefinder import change_points
from linkdrift_core.particle import TREND_METHODS, fit_trend

JUMPS, RISING_NOISE, VARIANCE = changefinder.SCENARIOS


@pytest.mark.parametrize(("scenario", "changes"), [(JUMPS, slice(7)), (RISING_NOISE, slice(6))])
def test_the_change_score_peaks_just_after_each_jump(scenario, changes):
    for seed in range(3):
        score = changefinder.change_score(changefinder.simulate(scenario, seed))
        assert changefinder.peaks_at_changes(score)[changes].all()


def test_the_change_score_peaks_where_the_variance_alone_rises():
    scores = [changefinder.change_score(changefinder.simulate(VARIANCE, seed)) for seed in range(10)]
    assert np.mean([changefinder.peaks_at_changes(score)[::2] for score in scores]) > 0.75


def test_the_baseline_matches_polyfit():
    y = np.random.default_rng(0).normal(size=90) + 4 * (np.arange(90) >= 50)

    def error(start, end):
        return np.polyfit(np.arange(start, end), y[start:end], 1, full=True)[1][0]

    def best_split(end):
        return min((error(0, split) + error(split, end), split) for split in range(10, end - 9))

    end = next(end for end in range(20, 91) if best_split(end)[0] < 0.55 * error(0, end))
    assert guralnik_srivastava(y, 0.45, 10)[0].tolist() == [end - 1, best_split(end)[1]]


def test_only_the_adjusted_chart_keeps_its_promise():
    textbook, adjusted, learned = longmemory.out_of_control(runs=20).values()
    assert textbook == pytest.approx(0.202, abs=0.015)
    assert adjusted == pytest.approx(0.0027, abs=0.0007)
    assert 0.001 < learned < 0.004


def test_the_self_organizing_model_follows_the_noise_and_errs_least():
    values, level = trend.simulate("2 % bursts", 0)
    fits = [fit_trend(values, method) for method in TREND_METHODS]
    assert min(fits, key=lambda fit: np.mean((fit.trend - level) ** 2)) is fits[-1]
    assert np.corrcoef(fits[-1].noise_scale, level)[0, 1] > 0.85


def test_f1_on_a_case_worked_by_hand():
    # Of 0, 12, 13 and 70, two match: precision 1/2. The annotators' recalls are 2/3 and 1.
    assert tcpd.f1([[10, 50], []], [12, 13, 70]) == pytest.approx(2 * (1 / 2) * (5 / 6) / (1 / 2 + 5 / 6))


def test_change_points_agree_with_people(shared):
    assert tcpd.mean_f1(shared, lambda points: ()) == pytest.approx(0.65, abs=0.01)
    assert tcpd.mean_f1(shared, change_points) >= 0.72
