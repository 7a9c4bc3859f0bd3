import numpy as np
import pytest

from linkdrift_core.errors import InputError
from linkdrift_core.simulate.backbone import MONDAY
from linkdrift_core.simulate.fleet.faults import SCENARIOS, place_fault
from linkdrift_core.simulate.fleet.network import IN, OCTETS, OUT, PACKETS, Fleet

EVENING = MONDAY + 20 * 3600


@pytest.fixture(scope="module")
def fleet():
    return Fleet(days=7, seed=3)


def during(fleet, fault, faulty=True):
    return fleet.run(fault.start, fault.stop, fault.effects if faulty else ())


def rows(fleet, device="", alias="", parents=False):
    return [
        number
        for number, port in enumerate(fleet.layout.ports)
        if device in ("", port.device) and alias in port.alias and port.is_parent == parents
    ]


def bits(fleet, readings, device, alias):
    """In and out."""
    return 8 * readings.rates[rows(fleet, device, alias), :, OCTETS].sum(axis=0).mean(axis=1)


def lost_in(fleet, readings, device):
    """The share of the packets that enter a device and neither leave it nor are discarded."""
    own = rows(fleet, device)
    packets = readings.rates[own, :, PACKETS].sum(axis=0)
    return (packets[IN] - packets[OUT] - readings.discards[own].sum(axis=0)) / np.maximum(packets[IN], 1)


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_fault_fits_and_devices_conserve_packets_through_it(fleet, name):
    fault = place_fault(fleet, name, MONDAY + round(3600 * (SCENARIOS[name].hour or 20)), minutes=30)
    readings = during(fleet, fault)
    for device in fleet.layout.systems:
        expected = 0.06 if name == "loss" and fault.place.startswith(device) else 0
        assert lost_in(fleet, readings, device) == pytest.approx(expected, abs=1e-4)
    assert (8 * readings.rates[:, :, OCTETS] <= readings.speeds[:, None]).all()
    assert fault.place in fault.culprits <= fault.touched
    is_unchanged = all(map(np.array_equal, readings, during(fleet, fault, faulty=False)))
    assert is_unchanged == (name in ("unpolled", "cleared_counters"))


def test_a_cable_delivers_what_was_sent_and_a_parent_adds_up_its_members(fleet):
    rates = fleet.run(MONDAY, MONDAY + 7200).rates
    near, far = rows(fleet, "lon-cr1", "to ams-cr1"), rows(fleet, "ams-cr1", "to lon-cr1")
    assert rates[near] == pytest.approx(rates[far][:, ::-1])
    assert rates[rows(fleet, "lon-cr1", "to ams-cr1", parents=True)[0]] == pytest.approx(rates[near].sum(axis=0))


def test_equal_cost_paths_share_and_one_takes_over_from_the_other(fleet):
    fault = place_fault(fleet, "equal_path_down", EVENING, culprit="leaf1/swp1")
    usual, faulty = during(fleet, fault, faulty=False), during(fleet, fault)
    assert bits(fleet, usual, "leaf1", "spine1") == pytest.approx(bits(fleet, usual, "leaf1", "spine2"))
    assert bits(fleet, faulty, "leaf1", "spine2") == pytest.approx(bits(fleet, usual, "leaf1", "spine"), rel=1e-5)
    assert not bits(fleet, faulty, "spine1", "leaf1").any()
    assert fault.culprits == {"leaf1/swp1", "spine1/Ethernet3"}


def test_a_standby_is_idle_until_it_is_needed_and_then_too_thin(fleet):
    fault = place_fault(fleet, "full_detour", EVENING, culprit="fra-ag1")
    assert bits(fleet, during(fleet, fault, faulty=False), "fra-ag1", "mil-cr1").max() < 1000
    assert 0.9e9 < bits(fleet, during(fleet, fault), "fra-ag1", "mil-cr1")[IN] < 1e9
    assert during(fleet, fault).discards[rows(fleet, "mil-cr1", "fra-ag1")].all()


def test_a_fault_that_cannot_happen_is_refused(fleet):
    with pytest.raises(InputError, match="member_down does not fit leaf1"):
        place_fault(fleet, "member_down", EVENING, culprit="leaf1")
    with pytest.raises(InputError, match="the faults are port_down"):
        place_fault(fleet, "gremlins", EVENING)
