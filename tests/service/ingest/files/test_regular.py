import numpy as np
import pytest
from numpy.testing import assert_allclose

from linkdrift.ingest.files import ReadOptions, read_series
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError

START = 1_700_002_800  # on the hour
NAN = np.nan


@pytest.fixture
def series(saved):
    def read(seconds, values, **options):
        rows = "".join(f"{START + second},{value}\n" for second, value in zip(seconds, values, strict=True))
        return read_series(saved("time,a\n" + rows), ReadOptions(**options))[0]

    return read


def test_gaps_jitter_and_negative_values(series):
    found = series([0, 304, 598, 1203, 1499, 1800], [1, -2, 3, 5, 6, 7])
    assert_allclose(found.values, [1, -2, 3, NAN, 5, 6, 7])
    assert (found.step, found.start, found.unit, found.to_rate) == (300_000, START * 1000, "bits", 1 / 8)
    assert found.label(12) == "2023-11-15T00:00:00Z"


def test_a_longer_step_averages_rates_and_sums_deltas(series):
    seconds, values = np.arange(1, 7) * 60, [1, 2, 3, 4, 5, 6]
    assert_allclose(series(seconds, values, step=180_000).values, [2, 5])
    deltas = series(seconds, values, step=180_000, kind=Kind.DELTA)
    assert_allclose(deltas.values, [6, 15])
    assert (deltas.start, deltas.to_rate) == ((START + 180) * 1000, 1 / 180)


@pytest.mark.parametrize(
    ("readings", "rates"),
    [
        ([2**63, 2**63 + 10, 2**63 + 30], [1, 2]),
        ([2**32 - 1296, 2**32 - 296, 704, 1704], [100, 100, 100]),
        ([2**53 - 1400, 2**53 - 400, 600], [100, 100]),
        ([9 * 10**12 - 600, 9 * 10**12, 100, 700, 1300], [60, NAN, 60, 60]),
        ([999_000, 10**6, 200, 1200, 2200], [100, NAN, 100, 100]),
        ([10**15 - 3000, 10**15, 0, 10**15 + 6000, 10**15 + 9000], [300] * 4),
        ([1000, 2000, 10**15, 4000, 5000], [100] * 4),
        ([1000, 2000, "", "", 5000, 6000, 7000], [100] * 6),
        ([0, 10, 20, 30, *[""] * 6, 500, 510], [1, 1, 1, *[NAN] * 7, 1]),
        ([0, 100, 200, 200, 400, 500], [10] * 5),
    ],
    ids=[
        "exact",
        "wrap",
        "53 bits",
        "reboot",
        "cleared",
        "low reading",
        "high reading",
        "short gap",
        "long gap",
        "stale",
    ],
)
def test_counters_become_rates(series, readings, rates):
    found = series(np.arange(len(readings)) * 10, readings, kind=Kind.COUNTER)
    assert_allclose(found.values, rates)
    assert (found.start, found.unit, found.kind) == ((START + 10) * 1000, "bytes", Kind.RATE)


def test_a_counter_keeps_its_last_interval_when_the_last_poll_is_early(series):
    seconds = np.array([0, 300, 600, 900, 1196])
    assert_allclose(series(seconds, seconds * 7, kind=Kind.COUNTER).values, [7] * 4)


def test_a_counter_by_month_or_by_index(saved):
    days = "".join(f"2023-{month:02}-01,{day * 86_400}\n" for month, day in enumerate([0, 31, 90, 121, 151], 1))
    (monthly,) = read_series(saved("date,a\n" + days), ReadOptions(kind=Kind.COUNTER))
    assert_allclose(monthly.values, [1, 59 / 28, 1, 1])
    (indexed,) = read_series(saved("value\n5\n7\n7\n12\n"), ReadOptions(kind=Kind.COUNTER))
    assert_allclose(indexed.values, [2, 0, 5])


def test_a_counter_is_divided_by_the_real_time(series):
    seconds = np.array([0, 35, 60, 88, 120, 150])
    assert_allclose(series(seconds, seconds * 7, kind=Kind.COUNTER).values, [7] * 5)


@pytest.mark.parametrize(
    ("content", "first", "values"),
    [
        ("year,level\n622,1\n623,2\n625,4\n", 622, [1, 2, NAN, 4]),
        ("index,time_raw,V1\n0,1992-01,1\n1,1992-02,2\n", 0, [1, 2]),
        ("index,time_raw,V1\n0,1870,1\n1,1880,2\n", 0, [1, 2]),
        ("t,x\n0.5,1\n1.0,2\n1.5,3\n", 0.5, [1, 2, 3]),
        ("value\n1,5\n2,5\n3\n", 0, [1.5, 2.5, 3]),
        ("value\n1\n\n3\n", 0, [1, 3]),
        ("5\n6\n7\n", 0, [5, 6, 7]),
    ],
)
def test_files_with_no_times(saved, content, first, values):
    (found,) = read_series(saved(content))
    assert (found.step, found.start, found.unit, found.label(0)) == (None, None, "", first)
    assert_allclose(found.values, values)


def test_months_are_one_step_apart(saved):
    (found,) = read_series(saved("date,a\n" + "".join(f"2023-{month:02}-01,{month}\n" for month in range(1, 13))))
    assert found.values.tolist() == list(range(1, 13))
    assert found.label(2) == "2023-03-01T00:00:00Z"


def test_aligned_series_share_one_grid(saved):
    path = saved(f"time,a,b,c\n{START},1,,\n{START + 60},2,5,\n{START + 120},,6,\n")
    assert [len(each.values) for each in read_series(path)] == [2, 2]
    assert_allclose([each.values for each in read_series(path, aligned=True)], [[1, 2, NAN], [NAN, 5, 6], [NAN] * 3])


def test_a_stray_time_fills_no_memory(series):
    with pytest.raises(InputError, match="nearly all gaps"):
        series([0, 1, 2, 3, 10**9], range(5))
