"""The speed benchmark runs, and does the work that it says. Its times are not judged."""

import numpy as np
import pytest

from benchmarks.speed import __main__ as speed
from benchmarks.speed import clients, fleet
from linkdrift.ingest import compression, measurements, remote_write
from linkdrift.ingest.mapper import Mapper


def test_a_copied_fleet_is_as_warm_and_as_calm_as_a_taught_one():
    routers, engine = fleet.warm(1024, days=1.5)
    outcomes = [engine.apply(routers.command(routers.poll())) for _ in range(10)]
    assert sum(outcome.receipt.accepted for outcome in outcomes) == pytest.approx(0.99 * 10 * 1024, rel=0.005)
    assert min(view.points for view in engine.ranked(limit=1024)) > 288
    assert np.quantile(engine.columns().latest["score"], 0.9) < 3


def test_both_protocols_carry_the_same_points():
    routers, mapper = fleet.Fleet(300), Mapper()
    poll = routers.poll()
    columns, protobuf = (
        encoder(routers)(poll).partition(b"\r\n\r\n")[2] for encoder in (clients.JsonColumns, clients.RemoteWrite)
    )
    batches = (
        measurements.decode(columns, poll.time, mapper.limits).batch,
        remote_write.decode(compression.decompress(protobuf, "snappy", 10**6), poll.time, mapper).batch,
    )
    for batch in batches:
        assert batch.links == routers.command(poll).batch.links
        np.testing.assert_array_equal(batch.points, routers.command(poll).batch.points)


def test_remote_write_carries_a_ports_eight_counters_its_speed_and_its_statuses():
    routers = fleet.Fleet(800, metrics=fleet.PORT_METRICS)
    poll, encode = routers.poll(0), clients.RemoteWrite(routers, with_facts=True)
    (requests,) = clients.shards([poll], encode, 550, 1)
    bodies = (compression.decompress(each.partition(b"\r\n\r\n")[2], "snappy", 10**6) for each in requests)
    decoded = [remote_write.decode(body, poll.time, Mapper()) for body in bodies]
    assert [(each.size, each.ignored, len(each.batch)) for each in decoded] == [(550, 0, 700)] * 2
    named = {pair for each in decoded for pair in zip(each.batch.links, each.batch.metrics, strict=True)}
    assert (named, encode.facts_in(poll)) == (set(zip(routers.links, routers.metrics, strict=True)), 300)


@pytest.mark.parametrize("part", ["changefinder", "engine", "exposition", "small", "topology", "history"])
def test_a_part_prints_its_table(part, capsys):
    speed.main([part, "--size", "tiny"])
    printed = capsys.readouterr().out
    if "Skipped" in printed:
        pytest.skip(printed.splitlines()[-1])
    assert printed.count("\n| ") > 2
