"""The weighing of evidence, against its formulas."""

import math

import numpy as np
import pytest
from scipy.stats import genpareto

from linkdrift_core.constants import HOUR_MS
from linkdrift_core.detection.evidence import (
    EVIDENCE,
    ONCE_A_WEEK,
    WEEKLY_SURPRISE,
    expected_surprise,
    level_surprise,
    relevance,
    to_score,
)
from linkdrift_core.detection.plan import Options, make_plan
from linkdrift_core.detection.point import ABOVE, BELOW, BURST, DRIFT, DYNAMICS, JUMP, LONG, SHORT, STOP
from linkdrift_core.detection.routine import enter_hour, note_surprise
from linkdrift_core.detection.tables import BLANK_MODEL
from linkdrift_core.detection.weighing import final_score, provisional_score, take_best

PLAN = make_plan(300, Options())
TIME = 1000 * HOUR_MS


def settled(deviation=0.0, residual=None):
    """A warm model with no evidence yet."""
    model = BLANK_MODEL.copy()[0]
    point = model["point"]
    point["time"], point["modelled"], point["learning"], point["trust"] = TIME, True, True, 1
    point["deviation"], point["residual"] = deviation, deviation if residual is None else residual
    model["baseline"]["visits"] = model["own"]["seen"] = model["idleness"]["busy"] = model["idleness"]["seen"] = 100
    model["own"]["excess"] = model["residual"]["excess"] = -np.inf
    return model


def weighed(model, plan=PLAN, allowance=0.0):
    provisional_score(model, plan)
    final_score(model, plan, allowance, np.zeros(1, EVIDENCE)[0])
    return model["point"]


def held_drop(own, residual, deviation=-1.0, unexplained=-1.0):
    model = settled(deviation, unexplained)
    model["own"]["excess"][SHORT, BELOW], model["residual"]["excess"][SHORT, BELOW] = own, residual
    return model


def test_a_point_of_score_is_a_factor_of_ten_and_low_scores_keep_their_order():
    assert to_score(WEEKLY_SURPRISE) == ONCE_A_WEEK
    assert to_score(WEEKLY_SURPRISE + math.log(100)) == pytest.approx(ONCE_A_WEEK + 2)
    scores = np.array([to_score(surprise) for surprise in np.linspace(-50, 20, 500)])
    assert (scores > 0).all()
    assert 0 < np.diff(scores).min() <= np.diff(scores).max() < 0.07


def test_a_held_change_scores_its_rarity_under_the_pareto_law():
    weight = 1 / (1 + 0.1**2)
    surprise = -genpareto(0.1).logsf(20 * weight) + 0.5
    point = weighed(held_drop(own=20, residual=20))
    assert point["score"] == pytest.approx(3 + (surprise - 5.65) / math.log(10), rel=1e-6)
    assert (point["side"], point["signature"]) == (BELOW, SHORT)


def test_a_lone_point_counts_less_and_a_lone_low_one_least():
    low, high, held = (level_surprise(PLAN, 10, *view, 1) for view in [(JUMP, BELOW), (JUMP, ABOVE), (SHORT, ABOVE)])
    assert low < high < held < level_surprise(PLAN, 10, LONG, ABOVE, 1) < level_surprise(PLAN, 10, DRIFT, ABOVE, 1)


def test_a_high_point_of_a_quarter_of_an_hour_is_not_discounted():
    coarse = make_plan(900, Options())
    assert level_surprise(coarse, 10, JUMP, ABOVE, 1) == pytest.approx(-genpareto(0.1).logsf(10))
    assert level_surprise(coarse, 10, JUMP, BELOW, 1) == level_surprise(PLAN, 10, JUMP, BELOW, 1)


def test_a_finer_step_needs_more_evidence_on_the_fast_scales_only():
    fine = make_plan(30, Options())
    gaps = [level_surprise(PLAN, 10, scale, ABOVE, 1) - level_surprise(fine, 10, scale, ABOVE, 1) for scale in range(4)]
    assert gaps == pytest.approx(0.6 * math.log(10) * np.array([1, 1, 0.5, 0]))


@pytest.mark.parametrize(("level", "expected"), [(0.1, 0.5), (0.3, 0.9), (0.01, 1 / 101), (-0.5, 0)])
def test_small_changes_are_not_relevant(level, expected):
    assert relevance(settled(), ABOVE, level) == pytest.approx(expected)
    assert relevance(settled(), BELOW, -level) == pytest.approx(expected)


@pytest.mark.parametrize(("deviation", "share"), [(1.0, 0), (1.25, 0), (1.5, 0.5), (1.75, 1)])
def test_a_return_to_the_former_level_is_not_relevant_until_well_past_it(deviation, share):
    model = settled(deviation)
    model["former_trend"], model["former_until"] = 1.0, TIME + 1
    assert relevance(model, ABOVE, deviation) == pytest.approx(share * relevance(settled(), ABOVE, deviation))


@pytest.mark.parametrize(
    ("surprises", "scale"), [([8, 3, -np.inf, 0], JUMP), ([1, 8, 8, 0], SHORT), ([-3, -2, -2, -1], DRIFT)]
)
def test_the_best_time_scale_decides(surprises, scale):
    evidence = np.zeros(1, EVIDENCE)[0]
    evidence["surprises"] = surprises
    assert (take_best(evidence), evidence["total"]) == (scale, max(surprises))


def test_what_the_others_explain_counts_less_and_what_the_link_does_not_show_counts_little():
    alone = weighed(held_drop(own=20, residual=20))["score"]
    explained = weighed(held_drop(own=20, residual=-1, unexplained=0))["score"]
    leaked = weighed(held_drop(own=-2, residual=20, deviation=0))["score"]
    assert leaked < 2 < explained < alone - 2


def test_a_restless_group_s_allowance_is_taken_off():
    calm, restless = (weighed(held_drop(20, 20), allowance=allowance)["score"] for allowance in (0, math.log(10)))
    assert restless == pytest.approx(calm - 1)


def test_a_side_that_is_not_watched_scores_nothing():
    assert weighed(held_drop(20, 20), make_plan(300, Options(drops=False)))["score"] < 1


def test_an_hour_is_routine_only_after_two_strange_days():
    model, expected = settled(), []
    for day in range(3):
        enter_hour(model["routine"], 24 * day + 2)
        expected.append(expected_surprise(model, ABOVE))
        note_surprise(model["routine"], ABOVE, 10)
        enter_hour(model["routine"], 24 * day + 3)
        assert expected_surprise(model, ABOVE) == 0
    assert expected == pytest.approx([0, 0, 1.3 * (10 - 3)])


@pytest.mark.parametrize(("hours", "expected"), [(0, 1.5), (6, 1.5 / math.e), (25, 0)])
def test_some_surprise_is_expected_after_an_episode(hours, expected):
    model = settled()
    model["episode"]["end"] = TIME - hours * HOUR_MS
    assert expected_surprise(model, BELOW) == pytest.approx(expected)


def test_a_change_of_level_is_told_before_one_of_dynamics():
    quiet, dropped = settled(), held_drop(10, 10)
    quiet["detectors"]["changefinder"]["excess"] = dropped["detectors"]["changefinder"]["excess"] = 100
    assert (weighed(quiet)["signature"], weighed(dropped)["signature"]) == (DYNAMICS, SHORT)


@pytest.mark.parametrize(("habitual", "shut", "score"), [(False, False, 10), (True, False, 0), (False, True, 0)])
def test_a_stop_scores_ten_unless_it_is_a_habit_or_on_purpose(habitual, shut, score):
    model = settled()
    model["point"]["modelled"], model["point"]["shut"] = False, shut
    model["idleness"]["run"], model["idleness"]["habitual"] = 1, habitual
    assert (weighed(model)["score"], model["point"]["signature"] == STOP) == (score, score > 0)


def test_a_burst_of_errors_scores_two_points_a_decade_above_three_times_the_peak():
    model = settled()
    model["point"]["modelled"], model["point"]["rate"], model["idleness"]["peak"] = False, 300, 1
    point = weighed(model, make_plan(300, Options(faults=True)))
    assert (point["score"], point["signature"]) == (pytest.approx(3 + 2 * 2), BURST)
