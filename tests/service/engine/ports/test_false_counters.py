"""Counters that are stuck, too narrow, or read zero for a while."""

import numpy as np
import pytest

from linkdrift.model.batch import FALLBACK, Kind
from tests.service.engine.ports.polls import IN, PACKETS, Port, counts, polls, stream, wave


def twins(wide, narrow, step=300, order=1, series=IN, replica=0):
    both = (
        stream(Kind.COUNTER, wide, step, series, replica),
        stream(Kind.COUNTER, narrow % 2**32, step, series, replica | FALLBACK),
    )
    return polls(*both[::order])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", [1, 15, 60, 300])
@pytest.mark.parametrize(("since", "value"), [(0, 0), (0, 7 * 10**12), (100, 0), (100, None)])
def test_a_stuck_wide_counter_gives_way_to_the_narrow_one_and_comes_back(order, step, since, value):
    rates = wave(300, 1e6, step)
    true = counts(rates, step)
    wide = true.copy()
    wide[since:200] = true[since] if value is None else value
    points = twins(wide, true, step, order)
    port = Port().take(points[:400])
    assert "64-bit" in port.problem
    history = port.restart().take(points[400:]).history()
    assert (port.told, port.engine.problems()) == ([], [])
    assert len(history) == 299
    assert history["rate"] == pytest.approx(rates[1:], rel=0.15)
    assert history["rate"][150:].tolist() == pytest.approx(rates[151:], rel=1e-5)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stuck", [False, True])
def test_an_outage_beside_a_twin_is_told_as_soon_as_without_one(order, stuck):
    true = counts([*wave(100, 1e6), *[0] * 10, *wave(30, 1e6)])
    port, alone = Port().take(twins(true * (not stuck), true, order=order), 1), Port().take(stream(Kind.COUNTER, true))
    assert port.told == [("outage", "recovered")]
    assert port.alarms[0].start == alone.alarms[0].start
    assert port.engine.counts()["stuck_counter"] == stuck


@pytest.mark.parametrize("lag", [-12, -1, 1, 2, 12])
def test_an_outage_is_told_however_far_the_twin_is_ahead_or_behind(lag):
    true = counts([*wave(100, 1e6), *[0] * 8, *wave(40, 1e6)])
    points = twins(true, true)
    arrival = points["time"] + np.where(points["replica"], lag * 300_000, 0) * (np.arange(len(points)) > 40)
    port = Port().take(points[np.argsort(arrival, kind="stable")], 1)
    assert (port.told, port.engine.problems()) == ([("outage", "recovered")], [])


def test_stuck_packets_from_a_pair_of_senders():
    rates = wave(100, 1e3)
    one, other = (twins(np.zeros(100), counts(rates), series=PACKETS, replica=replica) for replica in (1, 2))
    other["time"] += 400
    port = Port().take(polls(one, other))
    assert port.history(PACKETS)["rate"] == pytest.approx(rates[1:], rel=0.1)
    assert "64-bit" in port.problem


def test_a_stuck_counter_beside_traffic_that_comes_and_goes():
    rates = wave(100, 1e3) * (np.arange(100) % 5 == 0)
    history = Port().take(twins(np.zeros(100), counts(rates))).history()
    assert history["rate"][-80:] == pytest.approx(rates[-80:], rel=1e-3)


def test_a_stuck_counter_that_is_no_longer_collected_is_no_problem():
    true = counts(wave(100, 1e6))
    port = Port().take(twins(np.zeros(50), true))
    assert port.engine.problems() == []


def narrow(rates, step=300, speed=None, series=IN):
    points = stream(Kind.COUNTER, counts(rates, step) % 2**32, step, series, FALLBACK)
    return polls(points, stream(Kind.CAPACITY, [speed], step)) if speed else points


@pytest.mark.parametrize("laps", [1.05, 1.3, 1.75, 2.3, 2.62, 4.4, 30])
@pytest.mark.parametrize(("step", "speed", "series"), [(300, 1e10, IN), (60, None, IN), (300, None, PACKETS)])
def test_a_counter_that_wraps_more_than_once_raises_nothing_but_its_outage(laps, step, speed, series):
    count = 2 * 86400 // step
    points = narrow([*wave(count, laps * 2**32 / step, step), *[0] * 6], step, speed, series)
    port = Port().take(points[:-6])
    assert port.told == []
    assert "cannot be trusted" in port.problem
    assert port.restart().take(points[-6:]).told == [("outage", None)]


@pytest.mark.parametrize(("laps", "speed"), [(0.02, 1e9), (0.15, 1e9), (0.6, 1e8), (0.6, None)])
@pytest.mark.parametrize("left", [0.1, 0.5])
def test_a_narrow_counter_that_is_wide_enough_is_watched_as_ever(laps, speed, left):
    rates = wave(600, laps * 2**32 / 300)
    rates[500:520] *= left
    port = Port().take(narrow(rates, speed=speed))
    assert (port.told, port.engine.problems()) == ([("drop", "recovered")], [])


def test_noisy_traffic_is_not_taken_for_whole_laps():
    port = Port().take(narrow(wave(2000, 0.3 * 2**32 / 300, noise=0.15)))
    assert (port.engine.counts()["narrow_counter"], port.engine.problems()) == (0, [])


def test_a_busy_narrow_counter_on_a_fast_link_is_doubted_and_still_watched():
    rates = wave(600, 0.5 * 2**32 / 300)
    rates[500:520] *= 0.4
    port = Port().take(narrow(rates, speed=1e9))
    assert port.told == [("drop", "recovered")]
    assert "may wrap unseen" in port.problem


@pytest.mark.parametrize("remedy", ["wide", "faster"])
def test_the_doubt_about_a_narrow_counter_goes_with_its_remedy(remedy):
    port = Port().take(narrow(wave(288, 3e8 / 8), speed=1e9))
    step, modulus, replica = (300, 2**63 - 1, 0) if remedy == "wide" else (30, 2**32, FALLBACK)
    readings = counts(wave(60, 3e8 / 8, step), step) % modulus
    port.take(stream(Kind.COUNTER, readings, step, replica=replica, first=288 * 300 // step))
    assert (port.told, port.engine.problems()) == ([], [])
    assert port.history()["rate"][-1] == pytest.approx(3e8 / 8, rel=0.3)


def test_a_missed_poll_hides_a_lap_of_a_narrow_counter():
    port = Port().take(np.delete(narrow(wave(300, 0.6 * 2**32 / 300)), 290))
    assert port.told == []
    assert port.history()["rate"].min() > 0.4 * 2**32 / 300


COUNTERS = {"old": (10**12, 2**62, 5e6), "young": (0, 2**62, 5e6), "narrow": (0, 2**32, 1e6)}


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("step", [15, 300])
@pytest.mark.parametrize("length", [1, 2, 3, 4, 6, 8, 9, 12, 50, 400])
def test_zeros_and_then_the_old_count_make_no_spike(counter, step, length):
    start, modulus, mean = COUNTERS[counter]
    readings = counts(wave(160 + length, mean, step), step, start) % modulus
    readings[100 : 100 + length] = 0
    port = Port().take(stream(Kind.COUNTER, readings, step))
    rates = port.history()["rate"]
    assert rates[rates > 0] == pytest.approx(mean, rel=0.35)
    assert port.told == ([] if length <= 8 or length * step <= 600 else [("outage", "recovered")])
    assert port.engine.problems() == []


def test_zeros_from_an_agent_that_did_not_count_meanwhile_make_no_drop():
    rates = wave(150, 5e6)
    rates[100:106] = 0
    port = Port().take(stream(Kind.COUNTER, counts(rates) * (rates > 0)))
    assert port.told == []
    assert port.history()["rate"].min() > 3e6


@pytest.mark.parametrize("missed", [0, 20])
@pytest.mark.parametrize("first", [0, 100])
def test_zeros_after_a_gap_or_from_the_start_make_no_spike(missed, first):
    readings = counts(wave(200, 5e6), start=2 * 10**10)
    readings[first : first + missed + 5] = 0
    points = np.delete(stream(Kind.COUNTER, readings), slice(first, first + missed))
    assert Port().take(points).history()["rate"].max() < 7e6


@pytest.mark.parametrize(("oper", "polls_needed"), [(1, 9), (0, 4)])
def test_a_port_that_stays_at_zero_after_a_reboot_is_an_outage(oper, polls_needed):
    count = 100 + polls_needed
    status = stream(Kind.OPER_UP, [1] * 100 + [oper] * polls_needed)
    readings = counts(wave(count, 5e6)) * (np.arange(count) < 100)
    port = Port().take(polls(status, stream(Kind.COUNTER, readings)))
    assert [alarm.severity for alarm in port.engine.open_alarms()] == ["critical"]
    assert ["exactly zero" in problem for problem in port.engine.problems()] == [True] * oper
