import csv
import gzip
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkdrift.engine.grid import ACCEPTED, DUPLICATE, LATE
from linkdrift.engine.grid.intervals import MAX_FILL
from linkdrift.model.batch import FALLBACK, Kind
from tests.service.engine.grid.feed import START, Series

YEAR = 365 * 86400


def warm(top, rise=3000, every=30, **fields):
    """A steady counter whose reading at time 0 is `top`."""
    series = Series(**fields).poll([top - rise * i for i in range(20, -1, -1)], every, -20 * every)
    series.intervals = series.intervals[:0]
    return series


def spread_by_hand(seconds, counts, step):
    """Each slot's mean rate, from the counter drawn as straight lines between its readings."""

    def reading_at(time):
        i = max(i for i in range(len(seconds) - 1) if seconds[i] <= time)
        return counts[i] - counts[0] + (counts[i + 1] - counts[i]) * (time - seconds[i]) / (seconds[i + 1] - seconds[i])

    ends = [step * n for n in range(int(seconds[0] // step) + 1, int(seconds[-1] // step) + 1)]
    starts = [seconds[0], *ends[:-1]]
    return ends, [
        (reading_at(end) - reading_at(start)) / (end - start) for start, end in zip(starts, ends, strict=False)
    ]


@pytest.mark.parametrize("every", [1, 30, 300, 3600])
@pytest.mark.parametrize(
    ("readings", "amounts", "fault"),
    [
        ([4294967000, 704], {1: 1000}, "wrap_32"),
        ([2**53 - 400, 600], {1: 1000}, "wrap_53"),
        ([2**64 - 400, 600], {1: 1000}, "wrap_64"),
        ([2**32 - 1000, 0, 1000], {1: 1000, 2: 1000}, "wrap_32"),
        ([9 * 10**12, 100, 700], {2: 600}, "reset"),
        ([10**6, 200, 500], {2: 300}, "reset"),
        ([3 * 10**15, 0, 3 * 10**15 + 6000], {1: 3000, 2: 3000}, "bad_reading"),
        ([3 * 10**15, 0, 0, 3 * 10**15 + 6000], {1: 2000, 2: 2000, 3: 2000}, "bad_reading"),
        ([78989, 78988, 79989], {1: 500, 2: 500}, "step_back"),
        ([2**53 + 1, 2**53 + 2], {1: 1}, "beyond_float"),
        ([0, 3 * 10**15, 3 * 10**15 + 600], {2: 600}, "jump"),
    ],
)
def test_faults_of_a_new_counter(readings, amounts, fault, every):
    series = Series().poll(readings, every)
    assert series.amounts == amounts
    assert fault in series.faults


@pytest.mark.parametrize("capacity", [0, 125, 1.25e8])
@pytest.mark.parametrize(
    ("top", "readings", "amounts"),
    [
        (2**32 - 1000, [2000, 5000], {1: 3000, 2: 3000}),
        (4 * 10**9, [200, 3200], {2: 3000}),  # as a wrap it would fit the link, but not its habits
        (10**6, [200, 3200], {2: 3000}),
        (9 * 10**12, [0, 3000], {2: 3000}),
        (9 * 10**12, [77, 9 * 10**12 + 6000], {1: 3000, 2: 3000}),
        (10**6, [3 * 10**15, 10**6 + 6000], {1: 3000, 2: 3000}),
        (10**6, [2**32 - 1, 10**6 + 6000], {1: 3000, 2: 3000}),
        (10**6, [2**64 - 1, 10**6 + 6000], {1: 3000, 2: 3000}),
        (10**6, [3 * 10**15, 3 * 10**15 + 3000], {2: 3000}),
        (10**6, [10**6 - 1, 10**6 + 6000], {1: 3000, 2: 3000}),
        (10**6, [10**6 - 9000, 10**6 - 6000], {2: 3000}),
        (10**6, [5, 7 * 10**12, 10**6 + 9000, 10**6 + 12000], {4: 3000}),
    ],
)
def test_faults_of_a_warm_counter_leave_the_usual_rate_or_nothing(top, readings, amounts, capacity):
    found = warm(top, capacity=capacity).poll(readings, first=30).amounts
    assert found.items() >= amounts.items()
    assert set(found.values()) == {3000}


def test_a_counter_that_returns_after_many_zeros_makes_no_spike():
    series = warm(5 * 10**9).poll([0] * 8 + [5 * 10**9 + 27000, 5 * 10**9 + 30000], first=30)
    assert max(series.amounts.values()) == 3000


def test_a_young_counter_that_is_cleared_and_overtakes_itself():
    assert Series().poll([0, 3000, 200, 3200]).amounts == {1: 3000, 3: 3000}


def test_a_fast_32_bit_counter_wraps_on_most_polls():
    series = Series().poll([3 * 10**9 * i % 2**32 for i in range(50)], 300)
    assert series.amounts == dict.fromkeys(range(1, 50), 3e9)


def test_a_wrap_must_fit_the_speed():
    assert Series(capacity=1.25e6).poll([4 * 10**9, 200]).amounts == {}
    assert Series(capacity=1.25e8).poll([4 * 10**9, 200]).amounts == {1: 2**32 - 4 * 10**9 + 200}


def test_a_wrong_speed_costs_no_samples():
    series = Series(capacity=125).poll([10**9 * i for i in range(5)])
    assert series.amounts == dict.fromkeys(range(1, 5), 1e9)
    assert series.faults == {"wrong_speed": 4}


def test_real_surges_are_kept():
    assert warm(10**6).poll([10**6 + 60000], first=30).amounts == {1: 60000}
    assert warm(10**6).poll([10**9, 10**9 + 3000], first=30).amounts == {1: 10**9 - 10**6, 2: 3000}
    assert warm(10**6).poll([10**6 + 10**12 * i for i in (1, 2, 3)], first=30).amounts == {1: 1e12, 2: 1e12, 3: 1e12}


def test_jitter_is_divided_by_the_real_time():
    series = Series()
    series.send(Kind.COUNTER, [0, 35, 60], [0, 3500, 6000])
    assert (series.seconds, series.rates, series.faults) == ([30, 60], [100, 100], {"jitter": 2})


def test_missed_polls():
    assert warm(10**6).poll([10**6 + 12000], first=120).amounts == dict.fromkeys((1, 2, 3, 4), 3000)
    series = warm(10**6).poll([10**12, 10**12 + 3000], first=3000)
    assert (series.amounts, series.faults) == ({101: 3000}, {"long_gap": 1})


@pytest.mark.parametrize("fields", [{}, {"zero_fill": 1}, {"fixed_step": 1000}])
def test_a_gap_of_years_is_bounded(fields):
    series = Series(**fields)
    series.send(Kind.COUNTER, [0, 30, 60, 5 * YEAR, 5 * YEAR + 30], [0, 30, 60, 90, 120])
    assert len(series.intervals) <= MAX_FILL + 90
    assert series.rates[-1] == 1


@pytest.mark.parametrize("refresh", [2, 3, 5, 10, 15])
@pytest.mark.parametrize("phase", [0, 1])
def test_a_device_that_refreshes_slowly(refresh, phase):
    series = Series().poll([1000 * refresh * ((second + phase) // refresh) for second in range(600)], 1)
    assert min(series.rates) > 0
    assert set(series.rates[refresh:]) == {1000}
    assert len(series.rates) >= 600 - refresh - 1


def test_a_very_slow_refresh_is_learned():
    series = Series().poll([60000 * (second // 60) for second in range(0, 1800, 5)], 5)
    assert set(series.rates[36:]) == {1000}


@pytest.mark.parametrize("every", [1, 30, 60])
def test_a_warm_counter_may_repeat_twice(every):
    series = warm(10**6, every=every).poll([10**6, 10**6, 10**6 + 9000], every, every)
    assert (series.amounts, series.faults) == ({1: 3000, 2: 3000, 3: 3000}, {"slow_refresh": 1})


@pytest.mark.parametrize(("every", "polls"), [(1, 3), (60, 3), (120, 2), (300, 1), (3600, 1)])
def test_an_outage_gives_zeros_promptly(every, polls):
    series = warm(10**6, every=every).poll([10**6] * polls, every, every)
    assert series.rates == [0] * polls
    series.poll([10**6, 10**6 + 3000], every, (polls + 1) * every)
    assert list(series.amounts.values()) == [0] * (polls + 1) + [3000]


def test_an_outage_of_one_poll_is_not_smoothed_away():
    assert warm(10**6).poll([10**6, 10**6 + 3000], first=30).amounts == {1: 0, 2: 3000}


def test_an_outage_of_a_slow_device_shows_and_ends_without_a_spike():
    series = Series().poll([3000 * (min(second, 60) // 3 + max(second - 90, 0) // 3) for second in range(120)], 1)
    assert series.rates[60:90] == [0] * 30
    assert max(series.rates) == 1000


def test_an_agent_that_froze_catches_up_without_a_spike():
    assert max(warm(10**6).poll([10**6] * 9 + [10**6 + 30000], first=30).amounts.values()) == 3000


def test_idle_and_sparse_counters():
    assert Series().poll([7] * 5).rates == [0] * 4
    assert Series(sparse=1).poll([7, 7, 7, 37, 37], 1).rates == [0, 0, 30, 0]
    assert Series().poll([7, 7], 1).state["first_rate"] == 0


def test_bits_become_bytes():
    series = Series()
    series.send(Kind.COUNTER, [0, 30], [0, 2400], bits=1)
    assert series.rates == [10]


def test_an_ha_pair_is_followed_one_at_a_time():
    series = Series()
    statuses = []
    for second in range(0, 600, 30):
        if second < 300:
            assert series.send(Kind.COUNTER, [second], [100 * second], replica=1) == [ACCEPTED]
        statuses += series.send(Kind.COUNTER, [second + 0.4], [100 * second + 40], replica=2)
    assert statuses == [DUPLICATE] * 12 + [ACCEPTED] * 8
    assert series.amounts == dict.fromkeys(range(1, 20), 3000)
    assert (series.step, series.faults["failover"]) == (30, 1)


@pytest.mark.parametrize("narrow_first", [True, False])
def test_the_64_bit_twin_wins(narrow_first):
    series = Series()
    for second in range(0, 300, 30):
        count = 7 * 10**12 + 10**9 * second
        twins = [(count % 2**32, FALLBACK), (count, 0)]
        for reading, replica in twins if narrow_first else reversed(twins):
            series.send(Kind.COUNTER, [second], [reading], replica=replica)
    assert series.rates == [1e9] * 9
    assert series.state["readings"] == 10


def test_the_32_bit_twin_takes_over_when_alone():
    series = warm(7 * 10**12)
    series.send(Kind.COUNTER, range(30, 900, 30), range(3000, 90000, 3000), replica=FALLBACK)
    assert set(series.rates) == {100}


def test_the_same_instant_twice_and_earlier_ones():
    series = Series()
    assert series.send(Kind.COUNTER, [0, 30, 30], [0, 30, 99]) == [ACCEPTED, ACCEPTED, DUPLICATE]
    assert series.send(Kind.COUNTER, [10], [5]) == [LATE]
    assert (series.rates, series.faults) == ([1], {"duplicate": 1, "late": 1})


@given(
    st.lists(st.tuples(st.integers(15, 100), st.integers(10**4, 5 * 10**5)), min_size=2, max_size=40),
    st.integers(0, 29),
    st.sampled_from([(0, 2**64), (2**32 - 10**6, 2**32), (2**53 - 10**7, 2**64), (2**63, 2**64)]),
)
def test_spreading_agrees_with_straight_lines(polls, phase, counter):
    first, modulus = counter
    seconds = np.cumsum([phase, *(gap for gap, _ in polls)]).tolist()
    counts = np.cumsum([0, *(rise for _, rise in polls)]).tolist()
    series = Series(fixed_step=30_000)
    series.send(Kind.COUNTER, seconds, [(first + count) % modulus for count in counts])
    ends, rates = spread_by_hand(seconds, counts, 30)
    assert series.seconds == ends
    assert series.rates == pytest.approx(rates)


def test_real_telemetry(shared):
    with gzip.open(shared / "data/cisco_telemetry/190519_flaps/leaf7.csv.gz", "rt") as file:
        names, *rows = csv.reader(file)
    seconds = [datetime.fromisoformat(row[0]).timestamp() - START for row in rows]
    for column, name in enumerate(names[1:], 1):
        counts = [int(row[column]) for row in rows]
        series = Series()
        series.send(Kind.COUNTER, seconds, counts)
        assert set(series.faults) <= {"jitter", "short_gap", "slow_refresh", "step_change"}, name
        assert series.faults.get("step_change", 0) <= 1
        assert len(series.intervals) >= (seconds[-1] - seconds[0]) / series.step - 10
        assert np.dot(series.rates, series.intervals["step"] / 1000) == pytest.approx(counts[-1] - counts[0], rel=0.01)
        if name == "HundredGigE0/0/0/10:bytes_out":  # stops twice, for 40 minutes each
            stopped = series.intervals["rate"] == 0
            assert np.count_nonzero(stopped[1:] & ~stopped[:-1]) == 2
