from msgspec.structs import replace

from linkdrift.engine.engine import Engine
from linkdrift.engine.results import Outcome
from linkdrift.engine.series.backfill import keep_the_new
from linkdrift.model.alarm import Alarm
from linkdrift.model.config import EngineConfig
from linkdrift.model.preview import by_week
from linkdrift.model.receipt import PastAlarm
from linkdrift.model.times import DAY, MINUTE, WEEK

ALARM = Alarm(id="1", start=DAY, end=2 * DAY, kind="drop", severity="warning", links=("a",), metric="bytes", score=5)


def test_weeks_count_from_the_first_sample_and_quiet_ones_are_listed():
    found = [(0, "critical", "loss"), (DAY + WEEK - 1, "critical", "loss"), (DAY + 3 * WEEK, "minor", "spike")]
    weeks = by_week([PastAlarm("", *each) for each in found], DAY, DAY + 3 * WEEK + MINUTE)
    assert [(week.start[:10], week.pages, week.warnings, week.minor) for week in weeks] == [
        ("1970-01-02", {"loss": 2}, {}, {}),
        ("1970-01-09", {}, {}, {}),
        ("1970-01-16", {}, {}, {"spike": 1}),
    ]
    assert [len(by_week([], 0, last)) for last in (0, WEEK, WEEK + DAY)] == [1, 1, 2]


def test_an_alarm_counts_once_it_has_ended_and_a_merged_one_only_if_it_was_told():
    alarms = [
        replace(ALARM, end=None),
        replace(ALARM, minor=True, end_reason="merged"),
        replace(ALARM, end_reason="merged", cause="ceiling"),
        replace(ALARM, minor=True),
    ]
    receipt = keep_the_new(Outcome(alarms=alarms), Engine(EngineConfig())._registry).receipt
    assert [alarm[2:] for alarm in receipt.past_alarms] == [("warning", "ceiling"), ("minor", "drop")]
