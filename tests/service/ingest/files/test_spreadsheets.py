"""Each file gives what the clean one gives, or a message that names the cause and the way out."""

import gzip

import pytest

from linkdrift.ingest.files import ReadOptions, read_measurements, read_table, read_text, text
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError, LimitError

T1, T2, T3 = "2024-03-13T23:55:00Z", "2024-03-14T00:00:00Z", "2024-03-14T00:05:00Z"
HEADER = "time,Zürich,b\n"
BODY = f"{T1},1234.5,7\n{T2},2000000,\n{T3},0.25,9\n"
CLEAN = HEADER + BODY
EXPECTED = {"Zürich": [(T1, 1234.5), (T2, 2e6), (T3, 0.25)], "b": [(T1, 7), (T3, 9)]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("2000000", "2.000.000"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").replace("2000000", "2\xa0000\xa0000"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("2000000", '"2,000,000"'),
    "swiss": CLEAN.replace("1234", "1'234"),
    "full width": CLEAN.replace("1234.5", "１２３４．５"),
    "separator hint": "sep=;\n" + GERMAN,
    "title": "Traffic, March 2024\n\n" + CLEAN,
    "title in german": "Verkehr, März;;\n;;\n" + GERMAN,
    "details": "Date,2024-03-15\nTime,09:30\nRows,3\n" + CLEAN,
    "padded details": "Date,2024-03-15,\nBy,me,\n" + CLEAN,
    "comments": f"# exported\n{HEADER}# note\n{BODY}# end\n",
    "footer": CLEAN + "\nTotal,2001234.75,16\nExported by me\n",
    "empty rows": HEADER + BODY.replace("\n", "\n,,\n  \n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "capitals": "TIME " + CLEAN[4:],
    "another name for time": "Zeitpunkt" + CLEAN[4:],
    "no name for time": CLEAN[4:],
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "newest first": HEADER + "".join(reversed(BODY.splitlines(True))),
    "time last": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "remarks": "".join(f"{line},remark\n" for line in CLEAN.splitlines()),
    "joined files": CLEAN.replace(T3, f"\ufeff{HEADER}{T3}"),
    "stray header": GERMAN.replace("\n", f"\n{HEADER}", 1),
    "short row": CLEAN.replace("2000000,", "2000000"),
    "cut off": CLEAN + "2024-03-14T00:10:00Z,12",
    "errors": CLEAN.replace("2000000,", "2000000,#DIV/0!"),
    "null": CLEAN.replace("2000000,", "2000000,NULL"),
    "units in cells": f"{HEADER}{T1},1.2345 kbit/s,7 bps\n{T2},2 Mb/s,-\n{T3},250 mb/s,9bit/s\n",
    "bits and bytes": f"{HEADER}{T1},1234.5 b/s,7\n{T2},250 kB/s,\n{T3},0.25 b/s,9\n",
    "units in the header": f"time,Zürich (kbit/s),b [bps]\n{T1},1.2345,7\n{T2},2000,\n{T3},0.00025,9\n",
    "row of units": f"{HEADER}UTC,kbit/s,bit/s\n{T1},1.2345,7\n{T2},2000,\n{T3},0.00025,9\n",
    "bare prefixes": CLEAN.replace("2000000", "2M"),
    "long": f"Link,Value,Time\nZürich,1234.5,{T1}\nb,7,{T1}\nZürich,2e6,{T2}\nZürich,.25,{T3}\nb,9,{T3}\n",
    "date and time apart": "Date,Time" + CLEAN[4:].replace("T", ",").replace("Z,", ","),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_what_the_clean_file_gives(points, content):
    assert points(content) == {link: [(t, pytest.approx(v)) for t, v in each] for link, each in EXPECTED.items()}


REFUSED = {
    "": "is empty",
    HEADER: "no rows of data",
    f"time,a\n{T1},\n{T2},NaN\n": "has no values",
    f"time,a\n{T1},1\n{T2},about 2\n{T3},3\n": "line 3, column 'a': 'about 2' is not a number",
    f"time,a\n{T1},1\nsoon,2\n{T3},3\n": "line 3, column 'time': 'soon' is not a time",
    f"time,a\n{T1},1\n,2\n{T3},3\n": "line 3",
    f"time;a\n{T1};1.234\n{T2};987\n": "'1.234' may have decimals or thousands: give --decimal",
    f'time,a\n{T1},"1,234"\n': "'1,234' may have decimals or thousands: give --decimal",
    f"time;a\n{T1};1,5\n{T2};2.5\n": "line 3, column 'a': '2.5' is not a number with a decimal comma",
    f"time,a\n{T1},1,234.5\n{T2},1,235.5\n{T3},1,236.5\n": "line 2 has 3 cells, and the header 2",
    f"time,a,a\n{T1},1,2\n": "2 columns named 'a'",
    f"time,a,\n{T1},1,2\n": "column 3 has numbers and no name",
    f"time,a\n{T1},1 Mbit/s\n{T2},2\n": "some cells of this column have a unit",
    f"time,a\n{T1},1 Mbit/s\n{T2},2 MB\n": "in the unit of the cells above",
    f"time,a\n{T1},1\n{T2},2O\n": "'2O' is not a number",
    f'time,a\n{T1},"1\n{T2},2\n{T3},3\n': "line 2: a quote is never closed",
    f"time,link,value\n{T1},,1\n{T2},a,1\n": "line 2: the link has no name",
    f"time,link\n{T1},a\n": "no column of values",
    "a,b\n1,2\n3,4\n": "no column of dates and times",
    "time,a\n10:00,1\n10:05,2\n": "no column of dates and times",
    "<html><body>Please log in</body></html>": "a web page",
    b"PK\x03\x04....": "save the sheet as CSV",
    gzip.compress(CLEAN.encode())[:-12]: "cut-off gzip",
    f"time,東京の回線\n{T1},1\n".encode("cp932"): "--encoding",
    bytes(range(256)): "not a text file",
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.items(), ids=REFUSED.values())
def test_names_the_cause(points, content, cause):
    with pytest.raises(InputError) as caught:
        points(content)
    assert cause in str(caught.value)


def test_the_flags_settle_what_is_ambiguous(points):
    assert points(f"time;a\n{T1};1.234\n", decimal="point") == {"a": [(T1, 1.234)]}
    assert points(f"time;a\n{T1};1.234\n", decimal="comma") == {"a": [(T1, 1234)]}
    assert points(f"time,東京の回線\n{T1},1\n".encode("cp932"), encoding="cp932") == {"東京の回線": [(T1, 1)]}


def test_another_column_shows_the_decimal_mark(points):
    assert points(f"time;a;b\n{T1};1.234;0,5\n") == {"a": [(T1, 1234)], "b": [(T1, 0.5)]}


@pytest.mark.parametrize("spelled", ["18446744073709551615", '"18,446,744,073,709,551,615"', "'18446744073709551615"])
def test_counters_are_exact(points, spelled):
    found = points(f"time,a\n{T1},9007199254740993\n{T2},\n{T3},{spelled}\n", kind=Kind.COUNTER)
    assert found == {"a": [(T1, 2**53 + 1), (T3, 2**64 - 1)]}


@pytest.mark.parametrize(("cell", "cause"), [("5.13495E+14", "has rounded"), ("-1", "from 0 to"), (2**64, "from 0 to")])
def test_impossible_counters_are_refused(points, cell, cause):
    with pytest.raises(InputError, match=cause):
        points(f"time,a\n{T1},{cell}\n", kind=Kind.COUNTER)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (f"time,link,metric,value\n{T1},a,Bytes,1\n{T1},a,packets,2\n", ["a", "a packets"]),
        (f"time,link,bytes,packets\n{T1},a,1,2\n", ["a", "a packets"]),
        (f"time,device,interface,in,out\n{T1},r1,e0,1,2\n", ["r1/e0:in", "r1/e0:out"]),
        (f"time,site,value\n{T1},x,1\n{T1},y,2\n", ["x", "y"]),
        (f"time,link,value\n{T1},1,1\n{T1},NA,2\n", ["1", "NA"]),
        (f",r1,,r2,\ntime,in,out,in,out\n{T1},1,2,3,4\n", ["r1:in", "r1:out", "r2:in", "r2:out"]),
        (f"time,1,2\n{T1},1,2\n", ["1", "2"]),
        (f"time,link,name,source,t,n,core (B)\n{T1},1,2,3,4,5,6\n{T2},1,2,3,4,6,6\n", None),
        (f'time,"a,b;c",\'=1+1\n{T1},1,2\n', ["a,b;c", "=1+1"]),
        (f"{T1},1,2\n{T2},1,2\n", ["column 2", "column 3"]),
    ],
)
def test_names_of_series(points, content, names):
    assert list(points(content)) == (names or content.split("\n")[0].split(",")[1:])


def test_says_what_it_assumed(saved):
    def notes(content, **options):
        return " / ".join(read_measurements(saved(content), ReadOptions(**options)).notes)

    assert notes(CLEAN) == "values are taken as rates in bits per second (see --kind and --unit)"
    assert "bytes per interval" in notes(CLEAN, kind=Kind.DELTA)
    assert notes(CLEAN, unit="bytes", kind=Kind.RATE) == notes(SAME["units in cells"]) == ""
    assert "taken as UTC" in notes(CLEAN.replace("Z,", ","))
    assert "as missing points" in notes(SAME["errors"])
    assert "footer" in notes(SAME["footer"])
    assert "'remark' holds text" in notes(SAME["remarks"])
    assert "two links" in notes(f"time,link,value\n{T1},a b,1\n{T2},A\xa0b,1\n")
    assert "--kind counter" in notes("time,a\n" + "".join(f"{1700000000 + 60 * n},{n * n}\n" for n in range(50)))


def test_a_flag_cannot_contradict_the_file(points):
    with pytest.raises(InputError, match="is in bits"):
        points(SAME["units in cells"], unit="bytes")
    with pytest.raises(InputError, match="is a rate"):
        points(SAME["units in cells"], kind=Kind.DELTA)


def test_links_are_chosen_by_name_or_pattern(points):
    assert list(points(CLEAN, links=("Z*",))) == ["Zürich"]
    with pytest.raises(InputError, match="has no link 'c': it has 'Zürich', 'b'"):
        points(CLEAN, links=("c",))


def test_a_gzip_bomb_stops_at_the_limit(saved, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(LimitError, match="more than 1 MiB"):
        read_text(saved(gzip.compress(b"0" * 2**23)))


def test_any_table(saved):
    table = read_table(saved(f"Flows\n\nStart;Src IP;Bytes\n{T1};10.0.0.1;1.234,5\n{T2};10.0.0.2;\nTotal;;1.234,5\n"))
    assert table.text(table.require("src_ip")) == ["10.0.0.1", "10.0.0.2"]
    assert table.numbers(2).tolist() == pytest.approx([1234.5, float("nan")], nan_ok=True)
    assert table.times(0).tolist() == [1710374100000, 1710374400000]
    assert str(table.error(1, "wrong")).endswith("line 5: wrong")
