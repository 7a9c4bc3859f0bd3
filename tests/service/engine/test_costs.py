"""Work that must grow in step with the size. It is counted in lines of Python and in the links that are published."""

import sys

import numpy as np
import pytest

from linkdrift.engine import commands
from linkdrift.engine.commands import Silence
from linkdrift.model.config import EngineConfig, Network, Profile
from linkdrift.model.times import DAY, HOUR, MINUTE
from tests.service.engine.traffic import Live, timeline

TIMES = timeline(1)


def work(action):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        outcomes = action()
    finally:
        sys.settrace(before)
    return count + sum(len(alarm.links) for outcome in outcomes for alarm in outcome.alarms)


def warm(links, polls=10):
    live = Live()
    live.send(TIMES[:polls], links, np.random.default_rng(0).lognormal(14, 0.02, (polls, len(links))))
    while live.engine._wiring._fleet.is_busy:  # it reads new ports a few at a time
        live.wait(0)
    return live


def storm_on_one_device(size, level=0.0):
    live = warm(links := [f"bng/e{number}:in" for number in range(size)])
    rates = np.full((20, size), np.exp(14)) * np.where(np.arange(20) < 8, level, 1)[:, None]
    return lambda: [live.send(TIMES[10 + row : 11 + row], links, rates[row : row + 1]) for row in range(20)]


def surge_on_one_device(size):
    return storm_on_one_device(size, 50.0)


def a_poll_after_a_silence_for_each_device(size):
    live = warm(links := [f"d{number // 4}/e{number % 4}:in" for number in range(size)])
    for device in range(size // 4):
        live.do(commands.AddSilence, Silence(str(device), (f"d{device}/*",), live.now, live.now + DAY))
    live.engine = type(live.engine).restore(live.engine.snapshot())
    return lambda: [live.send(TIMES[10:11], links, np.ones((1, size))), live.wait(MINUTE)]


def silent_links_that_return_a_few_at_a_time(size):
    live = warm(links := [f"d{number // 4}/e{number % 4}:in" for number in range(size)])
    assert len(live.wait(HOUR).alarms) == 1
    return lambda: [live.send(TIMES[30:31], links[first : first + 4], np.ones((1, 4))) for first in range(0, size, 4)]


def a_profile_and_a_network_for_each_device(size):
    live, devices = warm([f"d{number // 4}/e{number % 4}:in" for number in range(size)]), range(size // 4)
    profiles = tuple(Profile(devices=f"d{device}", alarm_budget=2) for device in devices)
    config = EngineConfig(profiles=profiles, networks=tuple(Network(name=str(n), links=f"d{n}/*") for n in devices))
    return lambda: [live.do(commands.Configure, config)]


def deleting_a_link_with_many_metrics(size):
    live = Live()
    for metric in range(size):
        live.send(TIMES[:5], ["a"], np.ones((5, 1)), f"queue{metric}")
    return lambda: [live.do(commands.DeleteLink, "a")]


@pytest.mark.parametrize(
    "prepare",
    [
        storm_on_one_device,
        surge_on_one_device,
        a_poll_after_a_silence_for_each_device,
        silent_links_that_return_a_few_at_a_time,
        a_profile_and_a_network_for_each_device,
        deleting_a_link_with_many_metrics,
    ],
)
def test_four_times_the_size_is_at_most_five_times_the_work(prepare):
    work(prepare(8))  # so that nothing is left to compile
    assert work(prepare(2000)) < 5 * work(prepare(500))
