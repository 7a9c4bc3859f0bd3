from contextlib import closing

import pytest
from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.errors import InputError
from linkdrift.model.names import series_id
from linkdrift.model.times import DAY, WEEK
from linkdrift.store.alarms import AlarmFilter, AlarmStore
from tests.service.runtime.harness import NOW, sql

HOSTILE = "x'); DROP TABLE alarms; --\0%_"


def alarm(id, start, end=None, links=("a",), **fields):
    usual = {"kind": "drop", "severity": "warning", "metric": "bytes", "score": 5.0}
    return Alarm(id=id, start=start, end=end, links=links, **usual | fields)


@pytest.fixture
def store(tmp_path):
    with closing(AlarmStore(tmp_path / "alarms.db", retention=10 * DAY)) as opened:
        yield opened


def record(store, *alarms, now=NOW, forgotten=()):
    store.stage(store.position + 1, now, alarms, forgotten)
    store.flush()


def ids(store, **wanted):
    return [found.id for found in store.page(AlarmFilter(**wanted), 100).alarms]


def test_filters(store):
    record(
        store,
        alarm("1", 10, 20),
        alarm("2", 30, links=("b", HOSTILE), severity="critical"),
        alarm("3", 50, 60, kind="spike", metric="packets"),
    )
    assert ids(store) == ["3", "2", "1"]
    assert (ids(store, state="open"), ids(store, state="resolved")) == (["2"], ["3", "1"])
    assert (ids(store, link="a"), ids(store, link=HOSTILE), ids(store, link="%")) == (["3", "1"], ["2"], [])
    assert ids(store, kind="spike") == ids(store, metric="packets") == ["3"]
    assert ids(store, severity="critical") == ids(store, start=21, end=49) == ids(store, start=61) == ["2"]
    record(store, alarm("2", 30, links=("b",)))
    assert ids(store, link=HOSTILE) == []


def test_pages_neither_skip_nor_repeat_while_alarms_arrive(store):
    record(store, *(alarm(f"id_{number}", number // 3 - 1) for number in range(10)))
    expected, seen, cursor = ids(store), [], None
    while cursor or not seen:
        page = store.page(AlarmFilter(), 2, cursor)
        seen, cursor = seen + [found.id for found in page.alarms], page.next_cursor
        record(store, alarm(f"new{len(seen)}", 99))
    assert seen == expected


@pytest.mark.parametrize("cursor", ["x", "9" * 30, "²", "--1"])
def test_a_made_up_cursor_is_refused(store, cursor):
    with pytest.raises(InputError, match="not a cursor"):
        store.page(AlarmFilter(), 1, cursor)
    with pytest.raises(InputError, match="not a cursor"):
        store.changes(cursor, 1)


def test_the_feed_and_its_cursors_are_durable(tmp_path):
    opened = alarm("1", 10)
    worse = replace(opened, severity="critical")
    with closing(AlarmStore(tmp_path / "alarms.db", DAY)) as store:
        record(store, alarm("0", 5))
        start = store.cursor("pager")
        record(store, opened, opened, worse, replace(opened, backfilled=True))
        first, second = store.changes(start, 10)
        assert [(change.before, change.alarm) for change in (first, second)] == [(None, opened), (opened, worse)]
        store.advance("pager", first.cursor)
        store.advance("pager", start)
    with closing(AlarmStore(tmp_path / "alarms.db", DAY)) as store:
        assert store.changes(store.cursor("pager"), 10) == [second]
        assert store.changes(store.cursor(), 10) == []
        assert len(store.changes("99", 10)) == 3
        assert store.get("1") == worse


def test_ended_alarms_go_by_their_own_series_time(store):
    record(store, alarm("old", 0, 1), alarm("open", 2), alarm("other", 0, 1, links=("b",)))
    record(store, alarm("new", 11 * DAY))
    assert ids(store) == ["new", "open", "other"]
    record(store, forgotten=[series_id("b", "bytes")])
    record(store, alarm("newer", 12 * DAY), now=NOW + 9 * DAY)
    assert "other" in ids(store)
    record(store, alarm("newest", 13 * DAY), now=NOW + 11 * DAY)
    assert ids(store, link="b") == []


def test_unread_changes_are_kept_for_a_week(store, caplog):
    store.cursor("pager")
    record(store, alarm("1", 1))
    record(store, alarm("2", 2), now=NOW + 2 * DAY)
    assert len(store.changes(store.cursor("pager"), 10)) == 2
    record(store, alarm("3", 3), now=NOW + WEEK + DAY)
    assert [change.alarm.id for change in store.changes(store.cursor("pager"), 10)] == ["2", "3"]
    assert "'pager' has not taken" in caplog.text


def test_a_damaged_change_is_reported_and_holds_up_no_other(store, tmp_path):
    record(store, alarm("1", 1), alarm("2", 2))
    sql(tmp_path / "alarms.db", "UPDATE changes SET alarm = x'00112233445566' WHERE number = 1")
    assert [change.alarm.id for change in store.changes("0", 1)] == ["2"]
    assert store.unreadable == {"change 1"}
