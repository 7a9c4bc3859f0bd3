"""One incident, one alarm."""

import numpy as np
import pytest

from benchmarks.replay import replay
from linkdrift.model.batch import Kind
from linkdrift.model.routing import routing_of
from linkdrift_core.simulate import backbone
from linkdrift_core.simulate.incidents import Incident, carry
from tests.service.engine.traffic import PER_HOUR, Live, alarms_of, at, config_of, office, timeline

START, STOP = at(15, 10), at(15, 12)
PORT = ["r1/eth0:in", "r1/eth0:out"]


@pytest.fixture(scope="module")
def network():
    return backbone(days=17, seed=3, bursts=0)


def during(network, loads):
    times = network.times * 1000
    alarms = replay(times, list(network.graph.links), loads / 8, config_of(network.graph)).alarms
    return [alarm for alarm in alarms if times[START] <= alarm.start <= times[STOP + PER_HOUR]]


@pytest.mark.parametrize("flow", ["SEAT->NEWY", "WASH->LOSA", "HOUS->CHIC"])
def test_a_flow_is_one_alarm_with_its_links_and_its_size(network, flow):
    routing = routing_of(config_of(network.graph).networks[0].topology)
    path = routing.matrix.toarray()[:, routing.flows.index(flow)]
    size = 0.6 * network.loads[START, path > 0].mean()
    loads = network.loads.copy()
    loads[START:STOP] += size * path
    (alarm,) = during(network, loads)
    assert (alarm.kind, alarm.flow) == ("flow", flow)
    assert set(alarm.links) == {routing.links[link] for link in np.flatnonzero(path)}
    assert alarm.suspects[0].change == pytest.approx(size / 8, rel=0.2)
    assert len(alarm.suspects) == 3
    assert f"the likely flow is {flow}" in alarm.summary


@pytest.mark.parametrize("flow", ["SEAT->NEWY", "WASH->LOSA", "HOUS->CHIC"])
def test_a_flow_that_vanishes_is_named(network, flow):
    routing = routing_of(config_of(network.graph).networks[0].topology)
    path = routing.matrix.toarray()[:, routing.flows.index(flow)]
    size = network.loads[:, path > 0].min(axis=1, keepdims=True)
    loads = network.loads + size * path
    loads[START:STOP] = network.loads[START:STOP]
    (alarm,) = during(network, loads)
    assert alarm.flow == flow
    assert alarm.suspects[0].change == pytest.approx(-size[START, 0] / 8, rel=0.3)


@pytest.mark.parametrize("link", [4, 12, 16])
def test_a_failed_link_and_its_detour_are_one_alarm(network, link):
    fault = Incident("reroute", START, STOP, (link, link + 1), -1.0)
    (alarm,) = during(network, carry(network.graph, network.routes, network.flows, [fault]))
    assert (alarm.kind, alarm.severity, alarm.end_reason) == ("reroute", "critical", "recovered")
    assert set(alarm.links[:2]) == set(network.graph.links[link : link + 2])
    assert len(alarm.links) > 2


@pytest.mark.parametrize("left", [0, 0.5, 3])
@pytest.mark.parametrize("link", [8, 12])
def test_a_fault_does_not_light_up_its_neighbours(network, link, left):
    loads = network.loads.copy()
    loads[START:STOP, link] *= left
    assert [alarm.links for alarm in during(network, loads)] == [(network.graph.links[link],)]


def test_trouble_that_all_links_share_is_not_explained_away(network):
    loads = network.loads.copy()
    loads[START:STOP] *= 0.4
    (alarm,) = [alarm for alarm in during(network, loads) if alarm.start < network.times[STOP] * 1000]
    assert len(alarm.links) > 20


def test_kriging_finds_what_shared_noise_would_hide():
    times = timeline(17)
    rates = office(times, 6, noise=0.02) * np.exp(np.random.default_rng(5).normal(0, 0.3, (len(times), 1)))
    rates[START:STOP, 2] *= 0.82

    def found(**tuning):
        return [a.links for a in alarms_of(times, rates, **tuning) if times[START] <= a.start <= times[STOP]]

    assert found() == [("link2",)]
    assert found(detectors=["seasonal", "ewma"]) == []


def test_both_directions_make_one_alarm_and_other_devices_their_own():
    times = timeline(17)
    rates = office(times, 3)
    rates[START:STOP] = 0
    alarms = alarms_of(times, rates, [*PORT, "r2/eth0:in"])
    assert sorted(alarm.links for alarm in alarms) == [tuple(PORT), ("r2/eth0:in",)]


def stop_port(admin, oper):
    """The counters stop, and the status follows a moment later."""
    times, live = timeline(1), Live()
    rates = office(times, 2)
    live.send(times[:100], PORT, rates[:100])
    for row in range(100, 110):
        for link in PORT:
            live.tell(link, Kind.ADMIN_UP, admin or row <= 101)
            live.tell(link, Kind.OPER_UP, oper or row <= 101)
        live.send(times[row : row + 1], PORT, rates[row : row + 1] * (row <= 100))
    return live


def test_a_port_shut_on_purpose_raises_nothing():
    live = stop_port(admin=False, oper=False)
    live.wait(10**7)
    assert live.alarms == []


def test_a_port_that_went_down_says_so():
    (alarm,) = stop_port(admin=True, oper=False).alarms
    assert (alarm.kind, alarm.severity, alarm.links) == ("down", "critical", tuple(PORT))
    assert "went down" in alarm.summary


def test_a_long_alarm_comes_to_list_only_the_links_still_in_trouble(network):
    fault = Incident("reroute", START, len(network.times), (12, 13), -1.0)
    loads = carry(network.graph, network.routes, network.flows, [fault])
    (early,), (late,) = (
        during(network._replace(times=network.times[: STOP + 24]), loads[: STOP + 24]),
        during(network, loads),
    )
    assert (late.id, late.kind, late.end) == (early.id, "reroute", None)
    assert set(network.graph.links[12:14]) <= set(late.links) < set(early.links)
