"""Speeds that the traffic passes, and saturation that was accepted."""

import numpy as np
import pytest

from linkdrift.engine import commands
from linkdrift.model.batch import Kind
from tests.service.engine.ports.polls import IN, OUT, SERIES, Port, counts, polls, stream, wave


def with_speed(rates, speeds, series=IN, first=0):
    speeds = stream(Kind.CAPACITY, np.broadcast_to(speeds, len(rates)), series=series, first=first)
    return polls(stream(Kind.RATE, np.asarray(rates) / 8, series=series, first=first), speeds)


@pytest.mark.parametrize("load", [1.1, 1.2, 1.5, 3, 1e4])
def test_a_speed_that_is_passed_raises_nothing_until_it_is_corrected(load):
    rates = wave(700, load * 1e7)
    port = Port().take(polls(with_speed(rates[:600], 1e7), with_speed(rates[:600], 1e7, OUT)))
    assert "10 Mbit/s" in port.problem
    assert (port.told, port.engine.find(*SERIES[IN]).capacity_bps) == ([], None)
    port.restart().take(polls(*(with_speed(rates[600:], 4e11, series, 600) for series in (IN, OUT))))
    assert (port.told, port.engine.problems(), port.engine.find(*SERIES[IN]).capacity_bps) == ([], [], 4e11)


def test_a_speed_is_believed_again_a_week_after_it_was_last_passed():
    port = Port().take(with_speed([1.2e7] * 5 + [0.95e7] * 2030, 1e7))
    assert ([told for told in port.told if told[0] == "saturation"], port.engine.problems()) == (
        [("saturation", None)],
        [],
    )


def test_a_full_link_whose_readings_are_cached_is_still_full():
    port = Port().take(with_speed([1.08e9, 0.92e9] * 20, 1e9))
    assert (port.told, port.engine.problems()) == ([("saturation", None)], [])


@pytest.mark.parametrize(("load", "told", "listed"), [(1.2, [("saturation", None)], 0), (2, [], 1)])
def test_a_configured_capacity_may_be_a_contract_that_is_exceeded(load, told, listed):
    port = Port(capacity_bps=1e7).take(stream(Kind.RATE, [load * 1e7 / 8] * 20))
    assert port.told == told
    assert ["capacity_bps" in problem for problem in port.engine.problems()] == [True] * listed


@pytest.mark.parametrize(("speed", "lost"), [(1e7, 0), (1e8, 1)])
def test_bursts_far_over_a_wrong_speed_are_kept(speed, lost):
    rates = np.where(np.arange(200) % 40 == 20, 1e8, 1e3)
    port = Port().take(polls(stream(Kind.CAPACITY, [speed]), stream(Kind.COUNTER, counts(rates))))
    assert np.count_nonzero(port.history()["rate"] == 1e8) == 5 - lost
    assert "speed" in port.problem


@pytest.mark.parametrize("ahead", [True, False])
def test_a_speed_belongs_to_its_own_time(ahead):
    rates = stream(Kind.RATE, np.full(60, 0.95e9 / 8))
    speeds = stream(Kind.CAPACITY, [1e10] * 50 + [1e9] * 10)
    port = Port().take(speeds).take(rates) if ahead else Port().take(polls(speeds, rates))
    assert [(alarm.kind, alarm.start) for alarm in port.alarms] == [("saturation", rates["time"][52])]


def saturations_after_accepting(loads, speeds=1e9):
    port = Port().take(with_speed([0.95e9] * 10, 1e9))
    port.do(commands.AcceptAsNormal, port.alarms[0].id)
    port.restart().take(with_speed(np.multiply(loads, speeds), speeds, first=10))
    return [reason for kind, reason in port.told if kind == "saturation"]


def test_an_accepted_saturation_stays_so_over_nights_and_weekends():
    day, weekend = [0.95] * 100 + [0.3] * 188, [0.3] * 2 * 288
    assert saturations_after_accepting((day * 5 + weekend) * 2) == ["accepted"]


def test_saturation_is_told_again_after_three_calm_days():
    assert saturations_after_accepting([0.5] * 3 * 288 + [0.95] * 3) == ["accepted", None]


def test_saturation_is_told_again_at_another_capacity():
    assert saturations_after_accepting([0.95] * 4, 1e10) == ["accepted", None]
