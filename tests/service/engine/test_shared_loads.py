"""Links that carry the same load neither hide one another's faults nor count twice."""

import numpy as np
import pytest

from linkdrift.engine import commands
from linkdrift.model.batch import Kind
from tests.service.engine.traffic import Live, at, office
from tests.service.engine.wired import FAULT, TIMES, Chain, in_fault, peak, rewire

MEMBERS = [f"b-c{member}:out" for member in range(4)]
FAR_ENDS = [f"c-b{member}:in" for member in range(4)]


@pytest.fixture(scope="module")
def alone():
    return peak(Chain().scale({MEMBERS[0]: 0.7}).run(routed=False), MEMBERS[0], "kriging")


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize(
    ("members", "fallen"),
    [(4, MEMBERS + FAR_ENDS), (4, MEMBERS[:1]), (4, MEMBERS[2:3]), (1, [MEMBERS[0], FAR_ENDS[0]])],
)
def test_a_drop_scores_as_on_a_lone_link(alone, routed, members, fallen):
    live = Chain(members, far_ends=True).scale(dict.fromkeys(fallen, 0.7)).run(routed)
    assert alone > 4
    assert [peak(live, link, "kriging") for link in fallen] == pytest.approx([alone] * len(fallen), rel=0.15)
    (alarm,) = in_fault(live)
    assert (alarm.kind, set(alarm.links)) == ("drop", set(fallen))
    is_whole_hop = routed and len(fallen) == 2 * members  # and no other, so it is the traffic between its two ends
    assert alarm.flow == ("b->c" if is_whole_hop else None)


def test_taken_as_independent_they_hide_it(alone):
    live = Chain(4, far_ends=True).scale(dict.fromkeys(MEMBERS + FAR_ENDS, 0.7)).run(routed=False, shared=False)
    assert peak(live, MEMBERS[0], "kriging") < 0.6 * alone


@pytest.mark.parametrize("loss", ["dead", "unpolled", "deleted"])
def test_the_others_go_on_without_their_representative(alone, loss):
    chain = Chain(4).scale(dict.fromkeys(MEMBERS, 0.7))
    chain.scale({MEMBERS[0]: 0 if loss == "dead" else np.nan}, slice(at(3), None))
    live = chain.send(Live(), 0, at(1))
    rewire(live, None, chain.same_traffic)
    chain.send(live, at(1), at(3))
    if loss == "deleted":
        live.do(commands.DeleteLink, MEMBERS[0])
    assert peak(chain.send(live, at(3)), MEMBERS[1], "kriging") == pytest.approx(alone, rel=0.15)


def test_links_that_no_longer_share_a_load_each_learn_again():
    chain = Chain(4)
    live = chain.send(Live(), 0, at(1))
    for same_traffic, learning in ((chain.same_traffic, 6), (dict.fromkeys(MEMBERS[1:], "rest"), 10), ({}, 12)):
        rewire(live, None, same_traffic)
        start = int(TIMES.searchsorted(live.now)) + 1
        chain.send(live, start, start + 5)
        assert np.count_nonzero(live.engine._scoring.groups.members(0)["seen"]) == learning


@pytest.mark.parametrize("routed", [False, True])
def test_a_member_that_falls_while_the_others_rise_is_one_alarm(routed):
    factors = dict(zip(MEMBERS + FAR_ENDS, [0.04, 1.32, 1.32, 1.32] * 2, strict=True))
    live = Chain(4, far_ends=True).scale(factors).run(routed)
    (alarm,) = in_fault(live)
    assert set(alarm.links) == factors.keys()


def test_full_members_are_one_alarm():
    chain, live = Chain(4, far_ends=True), Live()
    rewire(live, None, chain.same_traffic)
    chain.send(live, 0, at(1))
    for link in MEMBERS + FAR_ENDS:
        live.tell(link, Kind.CAPACITY, 8 * 3e7)
    (alarm,) = chain.send(live, at(1), at(2)).alarms
    assert (alarm.kind, set(alarm.links)) == ("saturation", {*MEMBERS, *FAR_ENDS})


def test_a_wide_bundle_is_no_crowd():
    links = [*(f"r-m{member}:out" for member in range(12)), "s-a:in", "t-a:in"]
    rates = office(TIMES, 3)[:, [0] * 12 + [1, 2]]
    rates[FAULT, :12] *= 0.5
    rates[FAULT.start + 6 :, 12] *= 0.5
    found = []
    for same_traffic in ({}, dict.fromkeys(links[:12], "lag")):
        live = Live()
        rewire(live, None, same_traffic)
        live.send(TIMES[: FAULT.stop], links, rates[: FAULT.stop])
        found.append(sorted(len(alarm.links) for alarm in in_fault(live)))
    assert found == [[13], [1, 12]]
