"""Faults that leave a link's level as it was."""

import numpy as np
import pytest

from benchmarks.replay import replay
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.times import DAY, HOUR, MINUTE, SECOND
from linkdrift_core.changefinder import ChangeFinder
from linkdrift_core.detection import LinkDetector
from tests.service.engine.traffic import MONDAY, alarms_of, at, office, timeline

STEPS = [10 * SECOND, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR]


def noise(count, size=0.05, seed=0):
    return 1e7 * np.random.default_rng(seed).lognormal(0, size, (count, 1))


def flat_alarms(times, rates, **tuning):
    return [alarm for alarm in alarms_of(times, rates, **tuning) if "flatness" in alarm.detectors]


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("seed", range(3))
def test_a_frozen_reading_is_told_once_within_six_points(step, seed):
    times = timeline(1200 * step / DAY, step)
    rates = noise(len(times), seed=seed)
    rates[1000:1008] = rates[999]
    (alarm,) = [alarm for alarm in alarms_of(times, rates) if alarm.start >= times[999]]
    assert (alarm.kind, alarm.severity, alarm.detectors) == ("change", "warning", ("flatness",))
    assert alarm.start <= times[1005]
    assert alarm.end >= min(times[1007], alarm.start + HOUR)


def test_a_reading_that_stays_frozen_says_so_and_is_not_told_again():
    times = timeline(12)
    rates = noise(len(times))
    rates[at(9) :] = 1e7
    (alarm,) = alarms_of(times, rates)
    assert alarm.summary.startswith("link0 has stopped moving, at 80 Mbit/s, since")
    assert alarm.end_reason == "new_normal"
    assert alarm.end - alarm.start >= 4 * HOUR


def test_a_second_freeze_is_told_too():
    times = timeline(12, 15 * MINUTE)
    rates = noise(len(times))
    rates[800:812], rates[1000:1012] = 0.98e7, 1.02e7
    assert len(flat_alarms(times, rates)) == 2


def by_nature(times):
    count, random = len(times), np.random.default_rng(1)
    standby = np.where(((times - MONDAY) // DAY == 6)[:, None], noise(count), 9e6)
    return {
        "constant": np.full((count, 1), 1e7),
        "all but constant": np.round(noise(count, 1e-4), -3),
        "coarse readings": np.round(noise(count, 0.03), -6),
        "renewed at every fifth poll": noise(count).repeat(5, axis=0)[:count],
        "a reading twice": noise(count)[np.arange(count) - (random.random(count) < 0.005)],
        "constant at night": np.where((times % DAY < 6 * HOUR)[:, None], 1e7, noise(count)),
        "in use for one day": standby,
        "without noise": office(times, noise=0),
    }


@pytest.mark.parametrize("step", [5 * MINUTE, 15 * MINUTE])
@pytest.mark.parametrize("nature", by_nature(timeline(1)))
def test_what_is_flat_by_nature_raises_nothing(nature, step):
    times = timeline(14, step)
    assert [alarm.summary for alarm in flat_alarms(times, by_nature(times)[nature])] == []


def test_a_transfer_at_a_constant_rate_on_a_bursty_link_is_no_frozen_reading():
    times = timeline(10)
    rates = noise(len(times), 0.8)
    rates[at(9) : at(9, 2)] = 9 * noise(at(0, 2), 0.002)
    assert not [alarm for alarm in flat_alarms(times, rates) if alarm.kind == "change"]
    rates[at(9) : at(9, 2)] /= 9
    assert len(flat_alarms(times, rates)) == 1


def test_a_full_link_is_told_as_full_and_not_as_flat():
    times = timeline(10)
    rates = noise(len(times), 0.1)
    rates[at(9) : at(9, 4)] = 1.15e7
    alarms = alarms_of(times, rates, capacity_bps=8 * 1.15e7 / 0.91)
    kinds = {alarm.kind for alarm in alarms if times[at(9)] <= alarm.start <= times[at(9, 4)]}
    assert kinds - {"shift"} == {"saturation"}


@pytest.mark.parametrize("seed", range(3))
def test_only_changefinder_sees_a_link_swing_from_point_to_point(seed):
    times = timeline(16)
    rates = noise(len(times), seed=seed)
    rates[at(15) : at(15, 3), 0] *= 1 + 0.16 * (-1) ** np.arange(at(0, 3))
    (alarm,) = [alarm for alarm in alarms_of(times, rates) if alarm.start >= times[at(15)]]
    assert (alarm.kind, "changefinder" in alarm.detectors) == ("change", True)
    others = [name for name in Tuning().detectors if name != "changefinder"]
    assert not [alarm for alarm in alarms_of(times, rates, detectors=others) if alarm.start >= times[at(15)]]


def test_both_of_changefinders_scores_are_those_of_the_general_form():
    times = timeline(1)
    rates, detector, innovations = noise(len(times)), LinkDetector(1, 300), []
    for time, rate in zip(times, rates, strict=True):
        detector.update([time / SECOND], [rate])
        tracker = detector._tables.models["residual"][0]
        innovations.append(np.clip(tracker["innovation"] / (tracker["usual_size"] + 0.002), -8, 8))
    expected = ChangeFinder(discount=0.002).update(innovations)
    scored = replay(times, ["a"], rates, EngineConfig()).scored[:, 0]
    assert np.isnan(scored["outlier_score"][:20]).all()
    np.testing.assert_allclose(scored["outlier_score"][20:], expected.outlier[20:], atol=0.01)
    np.testing.assert_allclose(scored["change_score"][20:], expected.change[20:], atol=0.01)
