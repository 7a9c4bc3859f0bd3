from contextlib import closing

import pytest
from msgspec.structs import astuple, replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.errors import InputError
from linkdrift.model.names import Labels, series_id
from linkdrift.model.times import DAY, HOUR, WEEK
from linkdrift.store.alarms import AlarmFilter, AlarmStore
from linkdrift.store.consumers import Roster
from tests.clocks import Clocks
from tests.service.runtime.harness import NOW, sql

HOSTILE = "x'); DROP TABLE alarms; --\0%_"


def alarm(id, start, end=None, links=("a",), **fields):
    usual = {"kind": "drop", "severity": "warning", "metric": "bytes", "score": 5.0}
    return Alarm(id=id, start=start, end=end, links=links, **usual | fields)


@pytest.fixture
def clocks(monkeypatch):
    return Clocks(monkeypatch)


@pytest.fixture
def store(tmp_path, clocks):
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


def test_minor_and_cause_filter_whole_pages(store):
    record(store, *(alarm(str(n), n, minor=n % 2 == 1, cause=None if n % 3 else "drain") for n in range(10)))
    assert (ids(store, minor=True), ids(store, severity="warning")) == (list("97531"), list("9876543210"))
    assert ids(store, minor=False, cause="none") == list("842")
    first = store.page(AlarmFilter(cause="drain"), 3)
    second = store.page(AlarmFilter(cause="drain"), 3, first.next_cursor)
    assert ([each.id for each in first.alarms + second.alarms], second.next_cursor) == (list("9630"), None)
    record(store, alarm("9", 9, cause="loss"))
    assert ids(store, minor=False, cause="loss") == ["9"]


def test_role_device_and_search_filter_whole_pages(store):
    record(
        store,
        alarm("1", 10, 20, links=("core1/ae0:in", "Édge2/ae1:out"), role="core", cause="port_down"),
        alarm("2", 30, 40, links=("core10/ae0:in",), role="transit", alias="Transit: Cogent"),
        alarm("3", 50, links=(HOSTILE,), summary="the likely flow is A->B"),
    )
    assert (ids(store, role="core"), ids(store, role="none"), ids(store, role="desk")) == (["1"], ["3"], [])
    assert ids(store, labels=Labels("core1")) == ids(store, labels=Labels("Édge2"), start=15, end=16) == ["1"]
    searches = {
        "  ": "321",
        " CORE1 ": "21",
        "ae1  éDGE2 core1": "1",
        "cogent ae0": "2",
        "port down": "1",
        "a->b": "3",
        "%_": "3",
        "cogent ae1": "",
    }
    assert {search: "".join(ids(store, search=search)) for search in searches} == searches
    first = store.page(AlarmFilter(search="ae0"), 1)
    second = store.page(AlarmFilter(search="ae0"), 1, first.next_cursor)
    assert ([each.id for each in first.alarms + second.alarms], second.next_cursor) == (["2", "1"], None)


def test_milestones_keep_what_changed_in_an_alarm_s_standing_until_it_goes(store, clocks):
    assert store.milestones("1") == []
    minor = alarm("1", 10, minor=True)
    warned = replace(minor, minor=False)
    paged = replace(warned, severity="critical", cause="loss")
    states = [
        minor,
        warned,
        replace(warned, score=9.0),
        paged,
        replace(paged, acknowledged=True),
        replace(paged, end=20),
    ]
    for now, state in enumerate(states):
        record(store, state, now=now)
    assert list(map(astuple, store.milestones("1"))) == [
        (1, "warning", None, False, False),
        (3, "critical", "loss", False, False),
        (4, "critical", "loss", True, False),
        (5, "critical", "loss", False, False),
    ]
    store._next_pruning = 0
    record(store, alarm("2", 11 * DAY))
    assert (store.get("1"), store.milestones("1")) == (None, [])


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


def test_ended_alarms_go_by_their_own_series_time(store, clocks):
    record(store, alarm("old", 0, 1), alarm("open", 2), alarm("other", 0, 1, links=("b",)))
    record(store, alarm("new", 11 * DAY))
    assert ids(store) == ["new", "open", "other"]
    record(store, forgotten=[series_id("b", "bytes")])
    clocks.wait(9 * DAY)
    record(store, alarm("newer", 12 * DAY))
    assert "other" in ids(store)
    clocks.wait(2 * DAY)
    record(store, alarm("newest", 13 * DAY))
    assert ids(store, link="b") == []


def test_unread_changes_are_kept_for_a_week(store, clocks, caplog):
    store.cursor("pager")
    record(store, alarm("1", 1))
    clocks.wait(2 * DAY)
    record(store, alarm("2", 2))
    assert len(store.changes(store.cursor("pager"), 10)) == 2
    clocks.wait(WEEK - DAY)
    record(store, alarm("3", 3))
    assert [change.alarm.id for change in store.changes(store.cursor("pager"), 10)] == ["2", "3"]
    assert "'pager' has not taken" in caplog.text


def feed(store, after="0"):
    found = []
    while page := store.changes(after, 1000):
        found, after = found + page, page[-1].cursor
    return found


def test_read_changes_are_kept_for_a_day_of_uptime_over_restarts(tmp_path, clocks):
    for number, kept in enumerate(["0", "01", "012", "123"]):
        with closing(AlarmStore(tmp_path / "alarms.db", DAY)) as store:
            clocks.wait(10 * HOUR)
            record(store, alarm(str(number), number))
            assert "".join(change.alarm.id for change in feed(store)) == kept
        clocks.wait(30 * DAY)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("steps", [[31 * DAY], [3650 * DAY], [-31 * DAY, 31 * DAY]], ids=str)
def test_a_step_of_the_wall_clock_deletes_nothing(tmp_path, clocks, steps, restarts):
    store = AlarmStore(tmp_path / "alarms.db", 10 * DAY)
    store.cursor("pager")
    for turn, step in enumerate([0, *steps, 0]):
        clocks.step(step)
        if restarts:
            store.close()
            store = AlarmStore(tmp_path / "alarms.db", 10 * DAY)
        clocks.wait(2 * HOUR)
        gone = alarm(f"gone{turn}", 1, 2, links=(f"b{turn}",))
        record(store, gone, now=clocks.wall, forgotten=[series_id(f"b{turn}", "bytes")])
    with closing(store):
        assert len(ids(store)) == len(feed(store, store.cursor("pager"))) == len(steps) + 2


def test_a_series_that_shares_a_wrong_clock_loses_no_alarm_until_the_step_has_stood(store, clocks):
    record(store, alarm("old", clocks.wall - DAY, clocks.wall))
    clocks.step(31 * DAY)
    record(store, alarm("new", clocks.wall))
    assert ids(store) == ["new", "old"]
    clocks.wait(DAY)
    record(store, alarm("newer", clocks.wall))
    assert ids(store) == ["newer", "new"]


def test_format_1_keeps_what_a_deleted_link_left_for_a_whole_retention(tmp_path, clocks):
    with closing(AlarmStore(tmp_path / "alarms.db", 10 * DAY)) as store:
        record(store, alarm("gone", 1, 2, links=("b",)))
    sql(tmp_path / "alarms.db", "DELETE FROM marks WHERE name = 'uptime'")
    sql(tmp_path / "alarms.db", "UPDATE alarms SET orphaned = ?", clocks.wall - 99 * DAY)
    with closing(AlarmStore(tmp_path / "alarms.db", 10 * DAY)) as store:
        for days, kept in ((9, ["gone"]), (2, [])):
            clocks.wait(days * DAY)
            record(store, alarm(str(days), days))
            assert ids(store, link="b") == kept


def test_a_consumer_that_has_left_is_forgotten_in_silence(store, clocks, tmp_path, caplog):
    store.cursor(Roster({"pager-1": ["here"]}).as_consumer())
    store.cursor(Roster({}).as_consumer())
    for number in range(2):
        record(store, alarm(str(number), number))
        clocks.wait(WEEK + DAY)
    assert sql(tmp_path / "alarms.db", "SELECT name FROM consumers UNION SELECT name FROM consumer_traits") == []
    assert not caplog.text


STORM = tuple(f"bng/pppoe{number}:in" for number in range(20_000))


def test_a_storm_that_grows_by_little_is_stored_and_indexed_once(store, tmp_path):
    writer = store._database._writer
    before = writer.total_changes
    for size in range(500, len(STORM) + 1, 500):
        record(store, alarm("1", 1, links=STORM[:size], severity="critical" if size >= 5000 else "warning"))
    assert writer.total_changes - before < len(STORM) + 1000
    told = [(len(change.alarm.links), change.alarm.severity) for change in feed(store)]
    assert told == [(500, "warning"), (5000, "critical"), (20_000, "critical")]
    record(store, alarm("1", 1, 2, links=STORM[1:], severity="critical"))
    *_, raised, ended = feed(store)
    assert (raised.before.severity, len(raised.alarm.links)) == ("warning", 5000)
    assert (ended.before.links, ended.before.end, ended.alarm.links) == (STORM[:1], None, STORM[1:])
    assert (ids(store, link=STORM[0]), ids(store, link=STORM[-1])) == ([], ["1"])


def test_a_page_of_changes_is_bounded_by_its_size(store):
    record(store, *(alarm(str(number), number, links=STORM) for number in range(5)))
    assert len(store.changes("0", 1000)) == 4
    assert [change.alarm.id for change in feed(store)] == list("01234")


def test_a_damaged_change_is_reported_and_holds_up_no_other(store, tmp_path):
    record(store, alarm("1", 1), alarm("2", 2))
    sql(tmp_path / "alarms.db", "UPDATE changes SET alarm = x'00112233445566' WHERE number = 1")
    assert [change.alarm.id for change in store.changes("0", 1)] == ["2"]
    assert store.unreadable == {"change 1"}
