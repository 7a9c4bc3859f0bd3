"""The daily peaks through all that can happen to an engine, and bundles through what can happen to their members."""

import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.capacity import CapacityQuery
from linkdrift.model.config import Edge, EngineConfig, Network, Topology, Tuning
from linkdrift.model.statements import Aggregation
from tests.service.api.filling import TIMES, day, rates
from tests.service.engine.traffic import Live

LINKS = ["r/a:in", "r/b:in"]
RATES = np.column_stack([rates(6.05e9), rates(2e9, 0)]) / 8
CONFIG = EngineConfig(defaults=Tuning(capacity_bps=1e10))


def table(engine):
    return {each.link: each for each in engine.capacity(CapacityQuery()).links}


def sent(hours=slice(None), live=None):
    live = live or Live(CONFIG)
    live.send(TIMES[hours], LINKS, RATES[hours])
    return live


@pytest.fixture(scope="module")
def whole():
    found = table(sent().engine)
    assert found[LINKS[0]].fills.expected == day(30)
    return found


def test_a_restart_in_the_middle_of_a_day_changes_nothing(whole):
    live = sent(slice(300))
    live.engine = Engine.restore(live.engine.snapshot())
    assert table(sent(slice(300, None), live).engine) == whole
    assert table(live.engine.compacted(live.now)) == whole


def test_a_backfill_gives_the_days_before_the_live_ones(whole):
    live = sent(slice(-72, None))
    assert table(live.engine)[LINKS[0]].status == "too_early"
    live.do(commands.StartBackfill)
    live.do(commands.Backfill, batch_of(TIMES[:-60], LINKS, RATES[:-60]))
    live.do(commands.FinishBackfill)
    assert table(live.engine) == whole


def test_a_link_that_is_reset_or_takes_a_deleted_ones_place_has_no_days():
    live = sent()
    live.do(commands.ResetLink, LINKS[0])
    live.do(commands.DeleteLink, LINKS[1])
    live.send(TIMES[-3:], ["r/c:in"], RATES[-3:, :1])
    assert {link: (each.status, each.busy_bps) for link, each in table(live.engine).items()} == dict.fromkeys(
        [LINKS[0], "r/c:in"], ("too_early", None)
    )


def test_an_upgraded_port_keeps_its_days():
    live = sent(live=Live())
    statuses = [table(live.engine)[LINKS[0]].status]
    for speed in (6e9, 1e11):
        live.now += 1000
        live.tell(LINKS[0], Kind.CAPACITY, speed)
        statuses.append(table(live.engine)[LINKS[0]].status)
    assert statuses == ["no_capacity", "full", "clear"]


def lag(speeds, busy, down=()):
    """Its parent port has no counters. Members share the load by their speeds."""
    live, ports = Live(), [f"r/m{number}" for number in range(len(speeds))]
    links, shares = [f"{port}:out" for port in ports], np.array([speed or 1e10 for speed in speeds])
    live.send(TIMES, links, rates(busy, 0)[:, None] / 8 * shares / shares.sum())
    statements = [Aggregation(live.now, port, "r/ae0") for port in ports]
    live.do(commands.Ingest, Batch([], [], [], np.zeros(0, POINT), statements=statements))
    for link, speed in zip(links, speeds, strict=True):
        if speed:
            live.tell(link, Kind.CAPACITY, speed)
    for member in down:
        live.tell(links[member], Kind.OPER_UP, 0)
    return table(live.engine)[links[0]].bundle


@pytest.mark.parametrize(
    ("speeds", "busy", "down", "left", "survives", "words"),
    [
        ([1e10] * 3, 17e9, (), 2e10, True, "85 % of what is left"),
        ([1e10] * 3, 19e9, (), 2e10, False, "does not survive"),
        ([1e10] * 3, 12e9, (2,), 1e10, False, "120 % of what is left"),
        ([1e10, 4e10], 12e9, (), 1e10, False, "does not survive"),
        ([1e10] * 2, 1e9, (1,), 0, False, "no member to spare"),
        ([1e10, 1e10, None], 1e9, (), None, None, "not known"),
    ],
)
def test_a_bundle_must_fit_on_its_working_members_less_the_largest(speeds, busy, down, left, survives, words):
    bundle = lag(speeds, busy, down)
    assert (bundle.name, bundle.capacity_bps, bundle.survives) == ("r/ae0", left, survives)
    assert bundle.busy_bps == pytest.approx(busy, rel=1e-5)
    assert words in bundle.summary


@pytest.mark.parametrize(("busy", "survives"), [(4e9, True), (5e9, False)])
def test_a_topologys_parallel_edges_of_the_least_weight_are_a_bundle(busy, survives):
    ends = {"one": ("A", "B", 1), "two": ("A", "B", 1), "spare": ("A", "B", 9), "back": ("B", "A", 1)}
    edges = tuple(Edge(link=link, source=a, target=b, weight=cost) for link, (a, b, cost) in ends.items())
    live = Live(EngineConfig(defaults=CONFIG.defaults, networks=(Network(name="n", topology=Topology(edges=edges)),)))
    live.send(TIMES, list(ends), rates(busy, 0)[:, None] / 8 * [1, 1, 0, 1])
    one, two, spare, back = (table(live.engine)[link].bundle for link in ends)
    assert (two, spare, back) == (one, None, None)
    assert (one.name, one.members, one.capacity_bps, one.survives) == ("A to B", 2, 1e10, survives)
    assert one.busy_bps == pytest.approx(2 * busy, rel=1e-5)
