from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from linkdrift.model.errors import InputError


def wide(cells):
    return "time;a\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells))


def times(found):
    return [time for time, _ in found["a"]]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-13 14:05", "2024-03-13t14:05:00z", "2024-03-13T19:35:00+05:30", "2024-03-13T09:05:00.000-0500"),
        *("2024-03-13 15:05:00+01", "2024-03-13 15:05:00 +0100 CET", "2024-03-13 14:05:00 UTC", "2024/3/13 14:05"),
        *("2024-03-13 14:05:00,000", "13/03/2024 14:05", "3/13/2024 2:05 PM", "3/13/24 2:05:00\u202fp.m."),
        *("13.03.2024 14:05", "13.03.24, 14:05 Uhr", "13-Mar-2024 14:05", "13 März 2024 15:05 MEZ", "13-Mar-24 14:05"),
        *("March 13th, 2024 at 2:05 pm", "Wed, 13 Mar 2024 14:05:00 GMT", "Wed Mar 13 14:05:00 2024"),
        *("Wed Mar 13 2024 16:05:00 GMT+0200 (Eastern European Time)", "Mar 13, 2024 @ 14:05:00.000"),
        *("2024年3月13日 14:05", "20240313140500", "202403131405", "20240313T140500Z", "3/13/2024 2:00 PM - 2:05 PM"),
        *("1710338700", "1710338700.0", "1710338700000", "1710338700000000", "1710338700000000000", "1.7103387E+09"),
        *("45364.58680556", "45364,58680556", " 2024-03-13T14:05:00Z "),
    ],
)
def test_spellings_of_one_instant(points, cell):
    assert times(points(wide([cell]))) == ["2024-03-13T14:05:00Z"]


@pytest.mark.parametrize("cell", ["3/13/2024 12:00 AM", "2024-03-12 24:00", "3/12/2024 11:00 PM - 12:00 AM"])
def test_midnight(points, cell):
    assert times(points(wide([cell]), date_order="mdy")) == ["2024-03-13T00:00:00Z"]


def test_the_order_of_day_and_month(points):
    one_day = wide(["01/02/2024 10:00", "01/02/2024 11:00"])
    with pytest.raises(InputError, match=r"line 2.*--date-order dmy or mdy"):
        points(one_day)
    assert times(points(one_day, date_order="dmy"))[0] == "2024-02-01T10:00:00Z"
    assert times(points(one_day, date_order="mdy"))[0] == "2024-01-02T10:00:00Z"
    assert times(points(wide(["01/02/2024 23:00", "02/02/2024 00:00"])))[0] == "2024-02-01T23:00:00Z"
    assert times(points(wide(["01/02/2024 23:00", "01/03/2024 00:00"])))[0] == "2024-01-02T23:00:00Z"


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["13/02/2024 10:00", "02/14/2024 10:00"], "line 3.*does not fit the order"),
        (["2024-02-28 10:00", "2024-02-30 10:00", "2024-03-01 10:00"], "line 3.*not a time"),
        (["2024-02-28 10:00", "2024-02-28 10:61"], "line 3.*not a time"),
        (["1710338700", "1710339000000", "1710339300"], "line 3.*unit of the other rows"),
        (["1710338700000", "1710339000", "1710339300000"], "line 3.*unit of the other rows"),
        (["1710338700", "0", "1710339300"], "line 3.*unit of the other rows"),
        (["45364.5", "45364.75", "90729.25"], "line 4.*not a day number"),
        (["1.71034E+09", "1.71034E+09", "1.71034E+09"], "spreadsheet has rounded"),
        (["2024-03-13 14:05 IST"], "IST.*--timezone"),
        (["0001-01-01T00:00:00+14:00"], "not a possible time"),
    ],
)
def test_doubtful_times_are_refused(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        points(wide(cells))


@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the clock"])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("zone", "night"),
    [("Europe/London", (2024, 10, 26)), ("Europe/Berlin", (2024, 3, 30)), ("America/New_York", (2024, 11, 2))],
)
def test_the_nights_when_the_clocks_change(points, zone, night, minutes, order):
    instants = [datetime(*night, 20, tzinfo=UTC) + timedelta(minutes=n) for n in range(0, 14 * 60, minutes)]
    rows = [
        f"{t.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M},{link},{n}\n" for n, t in enumerate(instants) for link in "ab"
    ]
    rows = {"oldest first": rows, "newest first": rows[::-1], "by the clock": sorted(rows, key=lambda r: r[:16])}[order]
    content = "time,link,value\n" + "".join(rows)
    expected = [(f"{t:%Y-%m-%dT%H:%M:%SZ}", n) for n, t in enumerate(instants)]
    assert points(content, timezone=zone) == {"a": expected, "b": expected}
    with pytest.raises(InputError, match="as local clocks do: give their zone with --timezone"):
        points(content)


def test_a_time_that_the_zone_skipped(points):
    with pytest.raises(InputError, match="skipped 2024-03-31 01:30"):
        points(wide(["2024-03-31 01:30"]), timezone="Europe/London")


def test_an_offset_outranks_the_flag(points):
    found = points(wide(["2024-03-13T10:00:00Z", "2024-03-13 20:00"]), timezone="asia/tokyo")
    assert times(found) == ["2024-03-13T10:00:00Z", "2024-03-13T11:00:00Z"]
