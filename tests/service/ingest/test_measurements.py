import json

import pytest

from linkdrift.ingest.limits import Limits
from linkdrift.ingest.measurements import decode
from linkdrift.model.errors import InputError, LimitError
from linkdrift.model.receipt import Receipt
from tests.service.ingest.senders import NOW, listed


def decoded(body, **limits):
    return decode(body if isinstance(body, bytes) else json.dumps(body).encode(), NOW, Limits(**limits))


def test_rows_take_defaults_from_the_top():
    rows = [
        {"link": "Tokyo→Osaka", "value": 8},
        {"link": "b", "value": 2, "kind": "counter", "metric": "packets", "time": 5.25, "source": "", "note": 1},
    ]
    result = decoded({"measurements": rows, "kind": "rate", "unit": "bits", "source": "s", "time": 1})
    assert listed(result) == [("Tokyo→Osaka", "bytes", "rate", 8), ("b", "packets", "counter", 2)]
    assert result.batch.points[["time", "bits"]].tolist() == [(1000, 1), (5250, 0)]
    assert result.batch.sources == ["s", ""]


def test_columns():
    result = decoded({"links": ["a", "b"], "values": [1, 2.5]})
    assert listed(result) == [("a", "bytes", "delta", 1), ("b", "bytes", "delta", 2.5)]
    assert result.batch.points["time"].tolist() == [NOW, NOW]
    history = decoded({"link": "a", "times": [1, 2], "values": [3, 4]}).batch
    assert (history.links, history.points["time"].tolist()) == (["a"], [1000, 2000])


@pytest.mark.parametrize("body", [{"measurements": []}, {"links": [], "values": [], "times": []}])
def test_nothing_is_fine(body):
    assert len(decoded(body).batch) == 0


@pytest.mark.parametrize(
    "time",
    ["2026-01-05T10:00:00Z", "2026-01-05t19:00:00.000000000+09:00", "2026-01-05 10:00:00z", 1767607200, "1767607200"],
)
def test_times(time):
    assert decoded({"measurements": [{"link": "a", "value": 1, "time": time}]}).batch.points["time"] == NOW


@pytest.mark.parametrize("other", [1, 1.0, "1"])
@pytest.mark.parametrize("count", [2**53 + 1, str(2**53 + 1), 2**64 - 1, str(2**64 - 1)])
def test_counters_are_exact(count, other):
    result = decoded({"kind": "counter", "links": ["a", "b"], "values": [count, other]})
    assert result.batch.points["count"].tolist() == [int(count), 1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"value": True}, "not a number"),
        ({"value": True, "kind": "counter"}, "not a number"),
        ({"value": "12"}, "not a number"),
        ({"value": [1]}, "not a number"),
        ({"value": None}, "value is missing"),
        ({"value": -1, "kind": "counter"}, "negative"),
        ({"value": 2**64, "kind": "counter"}, "out of range"),
        ({"value": float("nan"), "kind": "counter"}, "out of range"),
        ({"link": ""}, "link is empty"),
        ({"link": None}, "link is missing"),
        ({"link": 7}, "not a string"),
        ({"link": "x" * 1025}, "name_length"),
        ({"link": "\ud800"}, "Unicode"),
        ({"metric": {}}, "not a string"),
        ({"time": True}, "time cannot be read"),
        ({"time": "yesterday"}, "time cannot be read"),
        ({"time": float("inf")}, "time cannot be read"),
        ({"time": "2026-01-05T10:00:00"}, "no zone"),
        ({"kind": "gauge"}, "delta or counter or rate"),
        ({"unit": "Mbps"}, "bytes or bits"),
        ({"timestamp": 5}, "did you mean 'time'"),
        ({"Units": "bits"}, "did you mean 'unit'"),
    ],
)
def test_a_bad_row_stops_no_other(change, cause):
    rows = [{"link": "a", "value": 1, "time": 1}, {"link": "b", "value": 2} | change, {"link": "c", "value": 3}]
    result = decoded({"measurements": rows})
    assert [link for link, *_ in listed(result)] == ["a", "c"]
    (index, reason), from_engine = result.receipt_for_request(Receipt(1, rejected=[(1, "why")])).rejected
    assert (index, from_engine) == (1, (2, "why"))
    assert cause in reason


def test_bad_cells_of_columns():
    result = decoded(b'{"links": ["a", null, "c", "d", "e"], "values": [1, 2, false, 1e999, 1%s]}' % (b"0" * 400))
    assert sorted(result.rejected) == [(1, "the link is missing"), (2, "the value is not a number")]
    assert result.batch.points["value"].tolist() == [1, float("inf"), float("inf")]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not JSON"),
        (b"\xff{", "not JSON"),
        (b'{"links": ["a"], "values": [1', "not JSON"),
        (b"[" * 100_000, "nested"),
        ([], "not a JSON object"),
        ({}, "no measurements"),
        ({"measurement": []}, "did you mean 'measurements'"),
        ({"measurements": {}}, "must be a list"),
        ({"measurements": [], "values": []}, "both"),
        ({"links": "a", "values": [1]}, "must be a list"),
        ({"links": ["a"], "values": [1, 2]}, "differ in length: 1 and 2"),
        ({"links": ["a"], "values": [1], "kind": "gauge"}, "kind is not known"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_unreadable_body(body, cause):
    with pytest.raises(InputError, match=cause):
        decoded(body)


@pytest.mark.parametrize(
    "body", [{"measurements": [0] * 4}, {"link": "a", "values": [0] * 4}, {"measurements": [[[]] * 20]}]
)
def test_the_row_limit(body):
    with pytest.raises(LimitError, match=r"limits\.rows, 3"):
        decoded(body, rows=3)
