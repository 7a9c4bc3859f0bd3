"""No flow is named that the links' totals contradict."""

import pytest

from linkdrift.model.config import Edge, Network, Topology
from tests.service.engine.traffic import Live
from tests.service.engine.wired import FAULT, TIMES, Chain, in_fault

MEMBERS = [f"b-c{member}:out" for member in range(4)]
each_way = pytest.mark.parametrize(
    "run", [Chain.run, lambda chain: chain.send(Live(chain.config))], ids=["found", "file"]
)


def ever_suspected(live):
    alarms = (alarm for outcome in live.outcomes for alarm in outcome.alarms if alarm.start >= TIMES[FAULT.start])
    return [suspect for alarm in alarms for suspect in alarm.suspects]


@each_way
@pytest.mark.parametrize("left", [0, 0.03, 0.4, 1.6])
@pytest.mark.parametrize("seed", range(3))
def test_traffic_that_moves_between_members_is_no_flow(run, left, seed):
    live = run(Chain(4, seed, spread=0.04).scale(dict(zip(MEMBERS, [left, *[(4 - left) / 3] * 3], strict=True))))
    assert in_fault(live)
    assert ever_suspected(live) == []


@each_way
@pytest.mark.parametrize("seed", range(4))
def test_no_flow_falls_by_more_than_its_links_carried(run, seed):
    chain = Chain(4, seed)
    carried = chain.rates["a-b0:out"][FAULT].max()
    suspects = ever_suspected(run(chain.scale(dict.fromkeys(["a-b0:out", *MEMBERS, "c-d0:out"], 0.05))))
    assert suspects[0].flow == "a->d"
    assert all(-carried <= suspect.change < 0 and suspect.flow[0] < suspect.flow[-1] for suspect in suspects)


def test_a_flow_is_not_named_over_a_hop_that_did_not_see_it():
    chain = Chain(a_c=4)
    chain.rates["a-c:out"] = Chain(seed=9).rates["a-b0:out"]
    edges = (*chain.edges, Edge(link="a-c:out", source="a", target="c"))  # a short cut that the traffic does not take
    chain.network = Network(name="discovered", topology=Topology(edges=edges))
    live = chain.run()
    assert in_fault(live)
    assert not {"a->c", "a->d", "b->d"} & {suspect.flow for suspect in ever_suspected(live)}
