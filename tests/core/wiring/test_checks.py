"""The checks of one balance or one port, on made-up rates."""

import numpy as np
import pytest

from linkdrift_core.wiring import balance, faults
from linkdrift_core.wiring.ceiling import CEILING, step_ceiling
from linkdrift_core.wiring.packet_size import PACKET_SIZE, step_packet_size
from linkdrift_core.wiring.shares import SHARE, step_share

STEP, DAY = 300.0, 288


def traffic(days, seed, noise=0.05):
    periods = np.arange(round(days * DAY))
    return (
        1e8 * (1.5 - np.cos(2 * np.pi * periods / DAY)) * np.random.default_rng(seed).lognormal(0, noise, len(periods))
    )


def polled(rates, offset):
    """What a poller makes of rates when it reads their counter this share of a step late."""
    edges, totals = np.arange(len(rates) + 1.0), np.r_[0, np.cumsum(rates)]
    polls = edges + offset
    return np.diff(np.interp(edges, polls, np.interp(polls, edges, totals)))[2:-2]


def losing(sent, received, is_cable=False):
    state, flags = np.zeros(1, balance.BALANCE)[0], []
    for one, other in zip(sent, received, strict=True):
        balance.step_balance(state, one, one - other, STEP, 1e4, is_cable)
        flags.append(bool(state["losing"]))
    return np.array(flags), state


def test_the_offset_is_the_ratio_of_the_sums():
    sent = traffic(2, 0)
    received = 0.98 * sent * np.random.default_rng(1).normal(1, 0.002, len(sent))
    flags, state = losing(sent, received)
    assert state["offset"] == pytest.approx(1 - received.sum() / sent.sum(), abs=2e-4)
    assert state["trusted"]
    assert not flags.any()


@pytest.mark.parametrize("seed", range(8))
def test_a_bursty_cable_whose_ends_are_polled_apart_is_quiet_until_it_loses(seed):
    random, rates = np.random.default_rng(seed), traffic(10, seed, 0.15)
    rates[random.integers(len(rates), size=30)] *= random.uniform(2, 6, 30)
    kept = np.where((np.arange(len(rates)) >= 9 * DAY) & (np.arange(len(rates)) < 9.25 * DAY), 0.96, 1)
    flags, _ = losing(polled(rates, 0.1), polled(rates * kept, random.uniform(0.3, 0.9)), is_cable=True)
    assert 9 * DAY - 3 <= flags.argmax() <= 9 * DAY + 22
    assert flags[flags.argmax() : round(9.25 * DAY) - 3].all()
    assert not flags[round(9.25 * DAY) + 24 :].any()


@pytest.mark.parametrize("share", [0.01, 0.03, 0.5, 1.0])
def test_a_loss_is_measured_and_never_learned_away(share):
    sent = traffic(12, 0)
    flags, state = losing(sent, np.where(np.arange(len(sent)) < 2 * DAY, sent, sent * (1 - share)))
    assert not flags[: 2 * DAY].any()
    assert flags[2 * DAY + 5 :].all()
    assert state["share"] == pytest.approx(share, rel=0.02)


def test_one_bad_period_is_no_loss():
    sent = traffic(2, 0)
    received = sent.copy()
    received[400:402] *= 0.5
    assert not losing(sent, received)[0].any()


@pytest.mark.parametrize("seed", range(12))
def test_a_device_with_a_port_that_nobody_polls_is_quiet(seed):
    random, sent = np.random.default_rng(seed), traffic(14, seed)
    hidden = np.roll(traffic(14, seed + 100, 0.4), random.integers(DAY)) * 10 ** random.uniform(-2.2, -0.5)
    assert not losing(sent + hidden * (seed % 2), sent + hidden * (1 - seed % 2))[0].any()


def test_a_young_device_learns_that_its_first_night_is_usual():
    sent = traffic(5, 0)
    hours = np.arange(len(sent)) % DAY / 12
    flags, _ = losing(sent, sent * np.where((hours > 2) & (hours < 6), 0.95, 1))
    assert flags[:DAY].any()
    assert not flags[DAY:].any()


def levels(ratios, limits=faults.ERROR_LIMITS, octets=None):
    octets = np.full(len(ratios), 1e8) if octets is None else octets
    state, found = np.zeros(1, faults.FAULT_RATIO)[0], []
    for ratio, rate in zip(ratios, octets, strict=True):
        faults.step_faults(state, limits, ratio * rate / 1000, rate / 1000, rate, STEP)
        found.append(int(state["level"]))
    return np.array(found), state


def test_errors_that_grow_over_a_month_pass_the_same_limits():
    ratios = np.logspace(-9, -3, 30 * DAY)
    found, state = levels(ratios)
    assert [ratios[np.argmax(found == level)] for level in (1, 2)] == pytest.approx([1e-6, 1e-4], rel=0.05)
    assert faults.ratio_of(state) == pytest.approx(1e-3, rel=0.02)


def test_a_burst_of_errors_is_not_told_and_lasting_ones_end_an_hour_after_they_stop():
    assert not levels(np.r_[np.zeros(9), 0.1, 0.1, np.zeros(30)])[0].any()
    found, _ = levels(np.r_[np.full(20, 1e-5), np.zeros(20)])
    assert np.flatnonzero(found)[[0, -1]].tolist() == [3, 30]


def test_discards_at_the_peak_follow_the_load_and_a_steady_share_does_not():
    octets = traffic(2.5, 0, 0.01) ** 2 / 1e8
    _, peaks = levels(np.where(octets > 5.5e8, 0.01, 0), faults.DISCARD_LIMITS, octets)
    _, steady = levels(np.full(len(octets), 0.01), faults.DISCARD_LIMITS, octets)
    assert (faults.follows_load(peaks, 0.0), faults.follows_load(steady, 0.0)) == (True, False)
    assert faults.follows_load(steady, 7e8)


def ceilings(rates, step=STEP):
    state, flags = np.zeros(1, CEILING)[0], []
    for rate in rates:
        step_ceiling(state, rate, 0.0, float(step))
        flags.append(bool(state["held"] and state["is_new"]))
    return np.array(flags), state


def test_a_policer_is_found_at_its_rate_and_is_no_news_the_next_day():
    rates = traffic(6, 0)
    rates[4 * DAY :] = np.minimum(rates[4 * DAY :], 1.8e8 * np.random.default_rng(0).normal(1, 0.003, 2 * DAY))
    flags, state = ceilings(rates)
    assert not flags[: 4 * DAY].any()
    assert flags[4 * DAY : 5 * DAY].sum() > 48
    assert not flags[5 * DAY :].any()
    assert state["known"] == pytest.approx(1.8e8, rel=0.005)


@pytest.mark.parametrize("rates", [traffic(20, 1, 0.015), np.round(traffic(20, 1, 0.03), -7), np.full(5 * DAY, 1e8)])
def test_a_smooth_peak_rounded_readings_and_a_steady_stream_are_no_ceiling(rates):
    assert not ceilings(rates)[0].any()


@pytest.mark.parametrize(("size", "back", "is_flood"), [(80, 1e6, True), (1200, 1e6, False), (70, 5e9, False)])
def test_a_flood_is_many_small_packets_that_acknowledge_nothing(size, back, is_flood):
    state = np.zeros(1, PACKET_SIZE)[0]
    for octets in traffic(2, 0):
        step_packet_size(state, octets, octets / 1000, 1e6, STEP)
    for _ in range(3):
        step_packet_size(state, 1e8 + 2e6 * size, 1e5 + 2e6, back, STEP)
    assert state["flooded"] == is_flood


def test_a_member_is_held_against_its_own_usual_share():
    states, astray = np.zeros(2, SHARE), []
    for period, total in enumerate(traffic(4, 0)):
        first, weights = 0.7 if period < 2 * DAY else 0.5, float(np.exp(states["log_weight"]).sum())
        for state, share in zip(states, (first, 1 - first), strict=True):
            step_share(state, share * total, total, weights, STEP)
        astray.append(states["astray"].any())
    assert np.flatnonzero(astray)[[0, -1]].tolist() == [2 * DAY + 2, 3 * DAY]  # and then it is the new normal


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("step", [60, 300, 900])
def test_a_policer_that_halves_a_busy_port_is_found_in_two_hours_and_ends_with_it(seed, step):
    random, minutes = np.random.default_rng(seed), np.arange(9 * 1440)
    rates = np.repeat(traffic(9, seed), 5) * random.lognormal(0, 0.05, len(minutes))
    start = 8 * 1440 + 600 + 4 * seed
    rates[start : start + 300] = 1e8 * random.normal(1, 0.003, 300)
    polls = np.arange(0, len(minutes) * 60, step)
    totals = np.interp(polls + random.uniform(0, 5, len(polls)), 60 * minutes, 60 * np.r_[0, np.cumsum(rates[:-1])])
    held = (np.flatnonzero(ceilings(np.diff(totals) / step, step)[0]) + 1) * step / 60 - start
    assert 30 < held[0] <= 105
    assert 300 <= held[-1] <= 345
    assert (np.diff(held) == step / 60).all()


def test_a_burst_of_large_packets_hides_no_flood_and_a_daily_job_of_small_ones_is_told_once():
    octets = traffic(5, 0)
    octets[DAY + 100 : DAY + 150] *= 15
    added, state, flooded = np.zeros(len(octets)), np.zeros(1, PACKET_SIZE)[0], []
    added[3 * DAY :].reshape(2, DAY)[:, 100:112] = 2e6
    for own, more in zip(octets, added, strict=True):
        step_packet_size(state, own + 80 * more, own / 1000 + more, 1e6, STEP)
        flooded.append(bool(state["flooded"]))
    assert state["peak"] > 2e6
    assert np.flatnonzero(flooded).tolist() == list(range(3 * DAY + 101, 3 * DAY + 113))
