"""Scripted scores through one series' episodes."""

import math

import numpy as np
import pytest

from linkdrift_core.constants import HOUR_SECONDS, SECOND_MS
from linkdrift_core.detection.episodes import step_episode
from linkdrift_core.detection.kinds import Development, EpisodeEnd, EpisodeKind
from linkdrift_core.detection.model import MODEL
from linkdrift_core.detection.plan import Options, make_plan
from linkdrift_core.detection.point import ABOVE, BELOW, JUMP, LONG, STOP
from linkdrift_core.detection.saturation import step_saturation

NOTHING, RAISED, CHANGED, ENDED, TURNED = Development
STEP, USUAL = 300, 1000.0
PER_HOUR = HOUR_SECONDS // STEP


class Series:
    """Its usual rate is `USUAL`, until an episode ends as the new normal."""

    def __init__(self, **options):
        self.plan, self.model = make_plan(STEP, Options(**options)), np.zeros(1, MODEL)[0]
        self.point, self.episode, baseline = self.model["point"], self.model["episode"], self.model["baseline"]
        baseline["visits"], baseline["trend"], baseline["usual_deviation"] = 5, math.log(USUAL), 0.05
        self.point["time"], self.point["learning"], self.model["idleness"]["busy"] = 10**12, True, 1000

    def at(self, share, score=0.5, signature=JUMP, **facts):
        """One point, at a share of the usual rate."""
        point, deviation = self.point, math.log(max(share, 1e-3))
        point["time"] += STEP * SECOND_MS
        point["rate"], point["expected"], point["usual"], point["modelled"] = share * USUAL, USUAL, USUAL, share > 0
        point["log_rate"], point["deviation"] = math.log(USUAL) + deviation, deviation
        point["score"], point["side"], point["signature"] = score, ABOVE if share >= 1 else BELOW, signature
        self.model["own"]["points"]["levels"] = self.model["own"]["blocks"]["levels"] = deviation
        for name, value in facts.items():
            point[name] = value
        return step_episode(self.model, self.plan)

    def stop(self, **facts):
        return self.at(0, 10, STOP, **facts)

    def points_until_it_ends(self, *point, most=1000):
        return next((count for count in range(1, most) if self.at(*point) == ENDED), None)


@pytest.mark.parametrize(
    ("budget", "score", "development"), [(1, 3.0, NOTHING), (1, 3.1, RAISED), (0.25, 4.4, NOTHING)]
)
def test_it_opens_above_the_budget_s_threshold(budget, score, development):
    assert Series(budget=budget).at(2, score) == development


@pytest.mark.parametrize("options", [{"min_change": 0.5}, {"min_change_rate": 500}])
def test_a_change_under_the_least_that_was_asked_for_opens_nothing(options):
    series = Series(**options)
    assert [series.at(1.4, 9), series.at(1.6, 9)] == [NOTHING, RAISED]


def test_nothing_opens_inside_a_silence():
    assert Series().stop(learning=False) == NOTHING


@pytest.mark.parametrize(
    ("point", "kind", "critical"),
    [
        ((2, 5), EpisodeKind.SPIKE, False),
        ((2, 5, LONG), EpisodeKind.SHIFT, False),
        ((0.5, 5), EpisodeKind.DROP, False),
        ((0, 10, STOP), EpisodeKind.OUTAGE, True),
    ],
)
def test_its_first_kind_follows_the_side_and_the_signature(point, kind, critical):
    series = Series()
    series.at(*point)
    assert (series.episode["kind"], series.episode["critical"]) == (kind, critical)


def test_a_spike_of_over_twenty_minutes_is_a_shift():
    series = Series()
    assert [series.at(2, 5) for _ in range(6)] == [RAISED, NOTHING, NOTHING, NOTHING, CHANGED, NOTHING]
    assert series.episode["kind"] == EpisodeKind.SHIFT


def test_a_drop_is_critical_once_three_quarters_have_been_lost_for_three_points():
    series = Series()
    assert [series.at(share, 6) for share in (0.2, 0.2, 0.3, 0.2, 0.2, 0.2)] == [RAISED, *[NOTHING] * 4, CHANGED]
    assert series.episode["critical"]


def test_the_kind_only_gets_graver():
    series = Series()
    series.at(2, 5)
    assert series.stop() == CHANGED
    series.at(0.5, 5)
    assert (series.episode["kind"], series.episode["side"]) == (EpisodeKind.OUTAGE, BELOW)


def test_the_score_rests_under_the_threshold_unless_things_get_clearly_worse():
    series, shown = Series(), []
    for score in (5, 5.9, 1, 6.1):
        series.at(2, score)
        shown.append(series.point["score"])
    assert shown == pytest.approx([5, 2.5, 2.5, 6.1])


def test_it_recovers_after_six_normal_points_in_a_row():
    series = Series()
    for point in [(2, 5), *[(1,)] * 5, (2, 5)]:
        assert series.at(*point) != ENDED
    assert (series.points_until_it_ends(1), series.episode["reason"]) == (6, EpisodeEnd.RECOVERED)


def test_a_flapping_link_must_stay_up_six_times_as_long():
    series, waits = Series(), []
    for _ in range(2):
        series.stop()
        waits.append(series.points_until_it_ends(1))
    assert waits == [6, 36]


@pytest.mark.parametrize(("share", "score", "hours"), [(2, 4, 1.25), (2, 6, 4.25), (2, 9, 6), (0.5, 9, 12)])
def test_a_lasting_change_is_the_new_normal_the_later_the_clearer_it_was(share, score, hours):
    series = Series()
    series.at(share, score)
    assert (series.points_until_it_ends(share), series.episode["reason"]) == (hours * PER_HOUR, EpisodeEnd.NEW_NORMAL)
    assert math.exp(series.model["baseline"]["trend"]) == pytest.approx(share * USUAL, rel=1e-5)


@pytest.mark.parametrize(("accept_after", "points"), [(math.inf, None), (24 * HOUR_SECONDS, 24 * PER_HOUR)])
def test_an_outage_is_never_the_new_normal_unless_that_was_asked_for(accept_after, points):
    series = Series(accept_after=accept_after)
    series.stop()
    assert series.points_until_it_ends(0, 10, STOP) == points


def test_a_port_with_a_status_gets_one_point_to_say_that_it_was_shut():
    failed, shut = Series(), Series()
    assert [failed.stop(has_status=True), failed.stop(port_down=True)] == [NOTHING, RAISED]
    assert failed.episode["kind"] == EpisodeKind.DOWN
    assert [shut.stop(has_status=True), shut.stop(shut=True, learning=False)] == [NOTHING, NOTHING]
    assert (failed.stop(shut=True), failed.episode["reason"]) == (ENDED, EpisodeEnd.SHUT_DOWN)


@pytest.mark.parametrize(
    ("loads", "expected"),
    [
        ([0.95, 0.95, 0.8, 0.95, 0.95], {}),
        ([0.95] * 3 + [0.85] * 9 + [0.8] * 6, {2: RAISED, 17: ENDED}),
        ([2] * 9, {}),  # the capacity is wrong
    ],
)
def test_saturation_needs_three_full_points_and_ends_well_under_the_limit(loads, expected):
    series, found = Series(), {}
    for index, load in enumerate(loads):
        series.point["rate"], series.point["capacity"] = load * USUAL, USUAL
        found[index] = step_saturation(series.model, series.plan)
    assert {index: each for index, each in found.items() if each != NOTHING} == expected
