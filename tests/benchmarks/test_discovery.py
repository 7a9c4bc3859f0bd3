"""Guards the figures of docs/accuracy.md, on the outside data."""

import pytest

from benchmarks.drill import CISCO_EVENTS, Pager, cisco_alarms
from benchmarks.wiring import judge_cisco, judge_drill, judge_ovh

# The most minutes that each fault may take.
LIMITS = {"loss in a device": 60, "loss on a cable": 120, "corruption": 2880}


pytestmark = pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofweek")  # in the outside simulator


@pytest.fixture(scope="module")
def drill(shared):
    """One seed, without aliases."""
    result = judge_drill(shared, 31, pager := Pager(shared))
    return result, pager.judge(*result.pop("scenario"))


def test_the_drills_incidents_are_one_notice_each_and_little_else_is_told(drill):
    _, result = drill
    assert result["right"] >= 0.9
    assert result["told"] >= 0.96
    assert result["other_pages"] <= 1
    assert result["other_warnings_a_week"] <= 10


@pytest.mark.parametrize("run", CISCO_EVENTS)
def test_a_real_rehash_and_a_real_shutdown_are_one_alarm_each(shared, run):
    (alarm,) = cisco_alarms(shared, run)
    if CISCO_EVENTS[run] == "set_loopback":
        assert (alarm.links[0].partition("/")[0], alarm.severity, alarm.minor) == ("spine3", "warning", False)
    else:
        assert (alarm.links[0], alarm.severity) == ("leaf4/HundredGigE0/0/0/13:in", "critical")


def test_the_drills_wiring_is_found_in_two_days_and_each_loss_and_dying_optic_is_told(drill):
    result, _ = drill
    for found in (*result["early"].values(), *result["late"].values()):
        assert found["found"] >= 0.95
        assert found["wrong"] <= 1
    delays = [(cause, delay) for cause, delay in result["delays"] if cause in LIMITS]
    assert len(delays) == 5
    assert all(delay is not None and delay <= LIMITS[cause] for cause, delay in delays)
    assert all(0 <= after <= 110 for cause, after in result["endings"] if cause in LIMITS)
    assert not [alarm for alarm in result["others"] if alarm.severity == "critical"]


def test_real_routers_raise_no_loss_until_one_percent_is_removed(shared):
    result = judge_cisco(shared)
    assert (result["routers"], result["false"]) == (41, 0)
    # In that run its counters are 97 % out to begin with.
    assert [f"{path.parent.name}/{path.name}" for path in result["missed"]] == ["200121_0803_ecmp/dr03.csv.gz"]


def test_real_bundles_are_found_and_each_new_member_is_one_alarm(shared):
    result = judge_ovh(shared)
    assert result["bundles"] == [5, 5]
    assert [[alarm.kind for alarm in alarms] for alarms in result["around"].values()] == [["new_member"]] * 2
