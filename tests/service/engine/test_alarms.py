"""What an operator is told about one link."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.replay import replay
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from tests.service.engine.traffic import MONDAY, PER_HOUR, Live, alarms_of, at, office, timeline

TIMES = timeline(28)


def told(alarms):
    return [(alarm.kind, alarm.severity, alarm.end_reason) for alarm in alarms]


@pytest.mark.parametrize("first_day", [0, 3, 5, 6.6])
@pytest.mark.parametrize("step", [MINUTE, 5 * MINUTE, HOUR])
def test_ordinary_weeks_raise_nothing(first_day, step):
    times = timeline(21, step, MONDAY + int(first_day * 24) * HOUR)
    assert told(alarms_of(times, office(times, seed=step))) == []


def test_a_half_dead_link_at_noon():
    rates = office(TIMES)
    usual = rates[at(16, 12)][0]
    rates[at(16, 12) : at(16, 16)] *= 0.5
    (alarm,) = alarms_of(TIMES, rates)
    assert told([alarm]) == [("drop", "warning", "recovered")]
    assert TIMES[at(16, 12)] <= alarm.start <= TIMES[at(16, 12) + 2]
    assert TIMES[at(16, 16)] <= alarm.end <= TIMES[at(16, 16.25)]
    assert alarm.expected == pytest.approx(usual, rel=0.15)
    assert alarm.rate == pytest.approx(usual / 2, rel=0.15)
    assert alarm.summary.startswith("link0 fell to 1")
    assert "Mbit/s since 2026-01-21T12:" in alarm.summary
    assert "seasonal" in alarm.detectors


@pytest.mark.parametrize(("left", "kind"), [(0.0, "outage"), (0.001, "outage"), (0.1, "drop")])
def test_a_dead_link_pages_until_traffic_returns_and_does_not_echo(left, kind):
    rates = office(TIMES)
    rates[at(14, 9) : at(18, 11)] *= left
    (alarm,) = alarms_of(TIMES, rates)
    assert told([alarm]) == [(kind, "critical", "recovered")]
    assert alarm.end == TIMES[at(18, 11)]


def test_an_outage_can_be_set_to_be_accepted():
    rates = office(TIMES)
    rates[at(14) :] = 0
    (alarm,) = alarms_of(TIMES, rates, accept_after="2d")
    assert (alarm.end_reason, alarm.end - alarm.start) == ("new_normal", 2 * DAY)


@pytest.mark.parametrize("factor", [0.5, 1.6, 10])
@pytest.mark.parametrize("last_day", [18, 28])
def test_a_lasting_change_is_told_once_and_its_return_not_at_all(factor, last_day):
    rates = office(TIMES)
    rates[at(15, 10) : at(last_day, 10)] *= factor
    (alarm,) = alarms_of(TIMES, rates)
    assert told([alarm]) == [("drop" if factor < 1 else "shift", "warning", "new_normal")]
    assert "new normal" in alarm.summary


def test_a_spike():
    rates = office(TIMES)
    rates[at(15, 3)] *= 3
    assert told(alarms_of(TIMES, rates)) == [("spike", "warning", "recovered")]


def test_a_ramp():
    rates = office(TIMES)
    rates[at(15, 6) : at(15, 16), 0] *= np.linspace(1, 0.5, 10 * PER_HOUR)
    (alarm,) = alarms_of(TIMES, rates)
    assert alarm.kind == "drop"
    assert "ewma" in alarm.detectors


def test_a_link_pinned_at_one_rate():
    rates = np.full((len(TIMES), 1), 1e7) * np.exp(np.random.default_rng(0).normal(0, 0.1, (len(TIMES), 1)))
    rates[at(15, 6) : at(15, 12)] = 1e7
    assert [alarm.kind for alarm in alarms_of(TIMES, rates) if alarm.start > TIMES[at(15)]] == ["change"]


def test_a_link_that_starts_to_thrash():
    rates = office(TIMES)
    rates[at(15, 6) : at(15, 9) : 2] *= 0.5
    (alarm,) = alarms_of(TIMES, rates)
    assert TIMES[at(15, 6)] <= alarm.start <= TIMES[at(15, 7)]


def test_a_nightly_backup_is_learned():
    rates = office(TIMES)
    for day in range(28):
        rates[at(day, 2) : at(day, 2.5)] *= 4
    assert max(alarm.start for alarm in alarms_of(TIMES, rates)) < MONDAY + 8 * DAY


def test_a_change_of_clocks_and_holidays_raise_nothing():
    times = timeline(42, start=MONDAY + 56 * DAY)  # over the end of March and Easter
    zone = ZoneInfo("Europe/Berlin")
    moments = [datetime.fromtimestamp(time / 1000, UTC).astimezone(zone) for time in times.tolist()]
    local = times + np.array([moment.utcoffset().total_seconds() * 1000 for moment in moments], int)
    off = np.array([m.weekday() >= 5 or (m.month, m.day) in ((4, 3), (4, 6)) for m in moments])
    rates = office(local, days_off=off)
    assert alarms_of(times, rates, timezone="Europe/Berlin", holidays="DE") == []
    assert alarms_of(times, rates, holidays="DE") != []


@pytest.mark.parametrize("step", [SECOND, MINUTE, 5 * MINUTE])
@pytest.mark.parametrize(("factor", "kind"), [(0, "outage"), (0.05, "drop"), (20, "spike")])
def test_gross_faults_alarm_in_the_first_dozen_points(step, factor, kind):
    times = MONDAY + np.arange(12) * step
    rates = office(times)
    rates[9:] *= factor
    assert [alarm.kind for alarm in alarms_of(times, rates)] == [kind]


def test_a_profile_chooses_sides_and_a_least_change():
    rates = office(TIMES)
    rates[at(15, 10) : at(15, 11)] *= 0.6
    rates[at(17, 10) : at(17, 11)] *= 3

    def kinds(**tuning):
        return [alarm.kind for alarm in alarms_of(TIMES, rates, **tuning)]

    assert kinds() == ["drop", "shift"]
    assert kinds(alarm_on="drops") == ["drop"]
    assert kinds(alarm_on="rises") == kinds(min_change=0.6) == kinds(min_change_rate=2e7) == ["shift"]


def test_a_smaller_budget_raises_fewer_alarms():
    rates = office(TIMES, 10) * np.exp(0.08 * np.random.default_rng(1).standard_t(3, (len(TIMES), 10)))
    counts = [len(alarms_of(TIMES, rates, alarm_budget=budget)) for budget in (4, 1, 0.25)]
    assert counts[0] > 1.5 * counts[1] > 2.25 * counts[2]


def test_a_desk_port_pages_on_its_first_evening_only():
    hours = TIMES % DAY / HOUR
    rates = office(TIMES) * ((hours >= 9) & (hours < 17) & (TIMES // DAY % 7 != 2) & (TIMES // DAY % 7 != 3))[:, None]
    assert [alarm.start for alarm in alarms_of(TIMES, rates) if alarm.severity == "critical"] in (
        [],
        [TIMES[at(0, 17)]],
    )


def test_a_link_that_blinks_by_habit_can_still_fail():
    rates = office(TIMES)
    rates[at(1) :: at(0, 7)] = 0
    rates[at(20) :] = 0
    late = [alarm for alarm in alarms_of(TIMES, rates) if alarm.start > MONDAY + 7 * DAY]
    assert told(late) == [("outage", "critical", None)]


def test_a_sparse_link_is_left_alone():
    random = np.random.default_rng(0)
    rates = random.lognormal(8, 1, (len(TIMES), 4)) * (random.random((len(TIMES), 4)) < [0.01, 0.1, 0.5, 0.7])
    alarms = [alarm for alarm in alarms_of(TIMES, rates) if alarm.start > MONDAY + DAY]
    assert len(alarms) < 16
    assert all(alarm.severity == "warning" for alarm in alarms)


def test_errors_alarm_on_rises_only():
    rates = np.random.default_rng(0).poisson(0.05, (len(TIMES), 1)) / 300
    rates[at(10) : at(10, 1)] = rates[at(12) : at(12, 1)] = 5
    assert told(alarms_of(TIMES, rates, metric="errors")) == [("errors", "warning", "recovered")] * 2
    rates[: at(10)] = 5
    assert alarms_of(TIMES, rates, metric="errors") == []


def test_saturation():
    rates = office(timeline(1))
    (alarm,) = alarms_of(timeline(1), rates, capacity_bps=8 * 4e7)
    assert told([alarm]) == [("saturation", "critical", "recovered")]
    assert alarm.cause == "congestion"
    assert "is full" in alarm.summary
    assert alarms_of(timeline(1), rates, capacity_bps=1000) == []


def test_the_particle_detector_alone_finds_a_jump():
    rates = office(timeline(3))
    rates[at(2, 5)] *= 3
    scored, alarms = replay(timeline(3), ["a"], rates, EngineConfig(defaults=Tuning(detectors=["particle"])))
    assert [(alarm.start, alarm.detectors) for alarm in alarms] == [(MONDAY + 53 * HOUR, ("particle",))]
    assert np.isnan(scored["ewma"]).all()


def test_smaller_packets_show_at_once_in_bytes_and_packets_together():
    times, live = timeline(4), Live()
    traffic = office(times, noise=0.15)
    packets = traffic / 800 * np.exp(np.random.default_rng(1).normal(0, 0.005, traffic.shape))
    packets[at(3, 10) :] *= 1.25
    for row in range(len(times)):
        live.send(times[row : row + 1], ["a"], traffic[row : row + 1])
        live.send(times[row : row + 1], ["a"], packets[row : row + 1], "packets")
    late = [
        ("changefinder" in alarm.detectors, alarm.metric, alarm.start)
        for alarm in live.alarms
        if alarm.start >= times[at(3)]
    ]
    assert late == [(True, "packets", times[at(3, 10)])]
    assert not [alarm for alarm in alarms_of(times, packets, metric="packets") if alarm.start == times[at(3, 10)]]


@pytest.mark.parametrize("left", [0.2, 0.22])
def test_a_noisy_severe_drop_never_passes_as_normal(left):
    rates = office(TIMES, noise=0.15)
    rates[at(15) : at(19)] *= left
    (alarm,) = [alarm for alarm in alarms_of(TIMES, rates) if alarm.severity == "critical"]
    assert alarm.end >= TIMES[at(19)]


def test_a_flapping_link_does_not_page_at_every_fall():
    rates = office(TIMES)
    for fall in range(10):
        rates[at(15, 1.5 * fall) : at(15, 1.5 * fall + 0.25)] = 0
    assert [alarm.kind for alarm in alarms_of(TIMES, rates)] == ["outage"] * 2


def test_a_holiday_that_no_calendar_lists_is_recognised():
    days_off = ((TIMES // DAY + 3) % 7 >= 5) | (TIMES // DAY == MONDAY // DAY + 16)
    assert len(alarms_of(TIMES, office(TIMES, 20, days_off=days_off))) <= 2


@pytest.mark.parametrize("step", [SECOND, 10 * SECOND, MINUTE])
def test_a_half_dead_link_at_fine_steps(step):
    times = MONDAY + np.arange(20_000) * step
    rates = 1e6 * np.exp(np.random.default_rng(0).normal(0, 0.1, (len(times), 1)))
    rates[15_000:15_300] *= 0.5
    (alarm,) = alarms_of(times, rates)
    assert alarm.kind == "drop"
    assert times[15_000] <= alarm.start <= times[15_010]
