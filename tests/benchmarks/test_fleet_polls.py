import numpy as np
import pytest

from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.model.batch import Kind
from linkdrift.model.causes import Cause
from linkdrift_core.simulate.backbone import MONDAY
from linkdrift_core.simulate.fleet.faults import SCENARIOS, place_fault
from linkdrift_core.simulate.fleet.network import OUT, PACKETS, Fleet
from linkdrift_core.simulate.fleet.providers import small_provider

PORT, HOURS = "fra-cr1/1/1/1", 3


@pytest.fixture(scope="module")
def fleet():
    return Fleet(7, 1, design=small_provider)


def polled(fleet, effects=(), **style):
    """The times and readings of one counter, and its device's uptimes. Each poll is simulated on its own."""
    poller, readings, uptimes = Poller(fleet, MONDAY, Style(**style)), [], []
    for _ in range(HOURS * 12):
        batch = poller.poll(1, effects)
        own = batch.points[batch.of_links({f"{PORT}:out"}) & (batch.points["kind"] == Kind.COUNTER)]
        readings += [(each["time"] / 1000, each["count"]) for each in own if batch.metrics[each["series"]] == "packets"]
        uptimes += [each.milliseconds / 1000 for each in batch.statements if each.device == "fra-cr1"]
    return *np.array(readings).T, np.array(uptimes)


def test_there_is_a_fault_for_each_cause():
    assert all(SCENARIOS[cause].causes == (cause,) for cause in Cause)


def test_counters_add_up_the_rates_through_lost_polls(fleet):
    times, counts, _ = polled(fleet, lost_polls=0.3)
    rates = fleet.run(MONDAY, MONDAY + HOURS * 3600).rates[[port.name for port in fleet.layout.ports].index(PORT)]
    sent = np.interp(times, MONDAY + 60 * np.arange(HOURS * 60 + 1), np.r_[0, 60 * rates[OUT, PACKETS].cumsum()])
    assert 15 < len(times) < 33
    assert np.diff(counts) == pytest.approx(np.diff(sent), rel=0.01)


@pytest.mark.parametrize(("name", "missed", "reboots"), [("restart", 3, True), ("cleared_counters", 0, False)])
def test_counters_begin_again_once(fleet, name, missed, reboots):
    fault = place_fault(fleet, name, MONDAY + 3600, minutes=15, culprit="fra-cr1")
    times, counts, uptimes = polled(fleet, fault.effects)
    (before,) = np.flatnonzero(np.diff(counts) < 0)
    assert len(times) == HOURS * 12 - missed
    assert times[before] < fault.start < times[before + 1]
    assert (uptimes[before + 1] == pytest.approx(times[before + 1] - fault.stop)) == reboots
