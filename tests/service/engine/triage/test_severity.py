"""The operator's rules, and the allowance of warnings."""

import numpy as np
import pytest
from msgspec.structs import replace

from linkdrift.engine.triage.allowance import weekly_warnings
from linkdrift.engine.triage.triage import Triage, TriageState
from linkdrift.model.config import AlarmPolicy
from tests.service.engine.triage.symptoms import Pager, ended, sign, stop, symptom, time_at

WEEK = 7 * 1440


@pytest.mark.parametrize(
    ("rule", "level"),
    [
        ({"roles": "customer", "severity": "warning"}, "warning"),
        ({"roles": "core", "severity": "warning"}, "critical"),
        ({"causes": ["port_down", "loss"], "max_bps": 4e9, "severity": "minor"}, "minor"),
        ({"causes": "port_down", "max_bps": 3e9, "severity": "minor"}, "critical"),
        ({"min_bps": 3e9, "severity": "warning"}, "warning"),
        ({"causes": "none", "severity": "minor"}, "critical"),
    ],
)
def test_the_first_rule_that_fits_sets_the_severity(rule, level):
    alarm = Pager(severities=[rule, {"severity": "critical"}]).at(5, stop("pe/1", role="customer")).alarm
    assert (alarm.severity, alarm.minor) == ("critical" if level == "critical" else "warning", level == "minor")


def test_a_rule_can_make_a_desk_page():
    alarm = Pager(severities=[{"roles": "desk", "severity": "critical"}]).at(5, stop("sw/1", role="desk")).alarm
    assert alarm.severity == "critical"


def anomalies(weeks, each_week, seed, links=600, **policy):
    """Those that are told, from the third week on, and all of them. Each lasts an hour, on a device of its own."""
    triage, random, alarms = Triage(AlarmPolicy(**policy), TriageState()), np.random.default_rng(seed), {}
    events = []
    for number, minute in enumerate(random.uniform(0, weeks * WEEK, weeks * each_week)):
        size = 10 ** random.uniform(-3, 1)
        seen = sign(f"d{number}/1:out", "drop", minute, size * random.uniform(0.4, 0.9), size)
        made = symptom(seen, score=3 + random.exponential(1.1))
        made = replace(made, symptom=replace(made.symptom, links_watched=links))
        events += [(minute, made), (minute + 60, ended(made, minute + 60))]
    for minute, each in sorted(events, key=lambda event: event[0]):
        alarms |= {alarm.id: alarm for alarm in triage.take([each], time_at(minute), time_at(minute))}
    late = [alarm for alarm in alarms.values() if alarm.start > time_at(2 * WEEK)]
    return [alarm for alarm in late if not alarm.minor], late


@pytest.mark.parametrize(("setting", "each_week"), [(None, 60), (None, 300), (30, 150)])
def test_about_so_many_warnings_a_week_are_told_and_they_are_the_weightiest(setting, each_week):
    told, every = anomalies(6, each_week, seed=each_week, warnings_per_week=setting)
    assert 0.4 <= len(told) / 4 / (setting or 10) <= 0.8
    assert np.median([alarm.expected for alarm in told]) > np.quantile([alarm.expected for alarm in every], 0.65)


def test_a_handful_of_links_hears_of_everything_unless_it_says_otherwise():
    told, every = anomalies(3, 20, seed=1, links=12)
    assert told == every != []
    assert anomalies(3, 20, seed=1, links=12, warnings_per_week=0)[0] == []


def test_the_allowance_grows_far_more_slowly_than_the_fleet():
    assert [round(weekly_warnings(AlarmPolicy(), links)) for links in (100, 600, 8000, 200_000)] == [10, 10, 20, 58]


@pytest.mark.parametrize(
    ("detectors", "score", "is_told"),
    [(("ewma",), 3.5, False), (("ewma",), 4.5, True), (("kriging", "ewma"), 3.5, True)],
)
def test_a_slow_change_that_only_the_chart_sees_is_told_once_it_is_clear(detectors, score, is_told):
    sag = symptom(sign("pe/1:out", "drop", rate=0.6), score=score, detectors=detectors)
    assert bool(Pager().at(5, sag).at(40).told) == is_told
