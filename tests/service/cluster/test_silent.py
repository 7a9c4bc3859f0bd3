from msgspec.structs import replace

from linkdrift.cluster.silent import Origin, Part, SilentMerger
from linkdrift.model.alarm import Alarm

STEP = 60_000


def part(name, source="poller", links=1, **fields):
    names = tuple(f"{name}{number}" for number in range(links))
    alarm = Alarm(id=name, start=0, kind="silent", severity="warning", links=names, metric="bytes", score=0.0)
    return Part(replace(alarm, **fields), Origin(0, {source}, STEP))


def test_one_source_gives_one_alarm_and_two_give_two():
    merger = SilentMerger()
    assert merger.take(0, [part("b"), part("c", "other")]) == []
    assert merger.take(900, [part("a", severity="critical")]) == []
    first, second = merger.take(2000, [])
    assert (first.id, first.links, first.severity, second.links) == ("a", ("a0", "b0"), "critical", ("c0",))
    assert first.summary.startswith("a0 and 1 other link from poller stopped reporting")


def test_a_later_part_joins_only_within_two_steps():
    merger = SilentMerger()
    merger.take(0, [part("b")])
    merger.take(2000, [])
    assert [(each.id, each.links) for each in merger.take(STEP, [part("a")])] == [("b", ("b0", "a0"))]
    merger.take(3 * STEP, [part("c")])
    assert [each.links for each in merger.take(4 * STEP, [])] == [("c0",)]


def test_many_sources_give_one_alarm():
    merger = SilentMerger()
    merger.take(0, [part(name, name) for name in "abc"])
    assert len(merger.take(2000, [])) == 3
    *ended, kept = merger.take(3000, [part("d", "d")])
    assert [(each.id, each.end_reason) for each in ended] == [("b", "merged"), ("c", "merged")]
    assert (kept.id, kept.end, kept.links) == ("a", None, ("a0", "b0", "c0", "d0"))


def test_it_ends_when_most_links_are_back_and_the_rest_get_their_own():
    merger = SilentMerger()
    merger.take(0, [part("a"), part("b", links=3), part("c")])
    merger.take(2000, [])
    assert merger.take(3000, [part("c", end=5, end_reason="recovered")]) == []
    (ended,) = merger.take(4000, [part("b", links=3, end=7, end_reason="recovered")])
    assert (ended.id, ended.end, ended.end_reason) == ("a", 7, "recovered")
    assert not merger.is_due(STEP)
    (rest,) = merger.take(2 * STEP, [])
    assert (rest.links, rest.end) == (("a0",), None)
    assert rest.id != ended.id
