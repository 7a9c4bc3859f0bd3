"""A small carrier whose every cable joins two partitions, and the incidents that befall it."""

import functools

import numpy as np

from linkdrift.model.names import labels_of
from linkdrift.model.times import DAY, MINUTE
from tests.service.engine.fleets import IN, OUT, Carrier, hours, time_at

AGO = 700 * DAY  # so that no point is in the future
NAMES = {"bytes": "ifHC{}Octets", "packets": "ifHC{}UcastPkts"}
UP, DOWN = 1, 2

BYPASS = ("ber/north0", "dub/north0")
TRUNK = ("ber/east0", "cph/west0")
MEMBER = ("ams/east1", "ber/west1")
DRAINED = ("cph/east0", "dub/west0")
RESTARTED = "ber"
# In hours. A router loses traffic, and then a cable; the rest are an incident each.
ROUTER_LOSS, CABLE_LOSS = (44, 47), (50, 56)
MEMBER_DOWN, FAILOVER, DRAIN, RESTART = (60.5, 61.5), (64, 65.5), (68, 69), (71.5, 71.75)
END = 74


@functools.cache
def carrier():
    made = Carrier(END / 24)
    made.kept["cph"][hours(*ROUTER_LOSS)] = made.delivered[1, hours(*CABLE_LOSS)] = 0.94
    made.shares[0][1, hours(*MEMBER_DOWN)] = made.shares[2][0, hours(*DRAIN)] = made.kept[RESTARTED][
        hours(*RESTART)
    ] = 0
    made.carry()
    _bypass(made)
    for port, rates in made.rates.items():
        if port.startswith((f"{RESTARTED}/", "ams/east", "ams/ae", TRUNK[1], BYPASS[1])):
            rates[..., hours(*RESTART)] = 0
    made.restarts[RESTARTED] = hours(*RESTART).stop
    return made


def _bypass(made):
    """A second way from ber to cph, through dub. It has some traffic of its own, and the trunk's when that fails."""
    rates, (near, far) = made.rates, BYPASS
    own = np.stack([np.array([[3e7], [3e7 / 900]]) * made.noise(0.25, 45) for _ in (IN, OUT)])
    own[..., hours(*RESTART)] = 0
    moved = np.zeros_like(own)
    moved[..., hours(*FAILOVER)] = rates[TRUNK[0]][..., hours(*FAILOVER)]
    rates[near], rates[far] = own + moved, (own + moved)[::-1].copy()
    rates["ber/edge0"] += own[::-1]
    rates["dub/edge0"] += own
    for member in range(2):
        rates[f"dub/west{member}"] += moved / 2
        rates[f"cph/east{member}"] += moved[::-1] / 2
    for port in TRUNK:
        rates[port][..., hours(*FAILOVER)] = 0


def _is_during(span, time):
    return time_at(span[0]) <= time < time_at(span[1])


def _statuses(port, times):
    def told(*spans):
        return [(time - AGO, DOWN if any(_is_during(span, time) for span in spans) else UP) for time in times]

    facing = ("ams/east0", "ams/east1", "ams/east2", "ams/ae0", TRUNK[1], BYPASS[1])
    downs = ((MEMBER, MEMBER_DOWN), (TRUNK, FAILOVER), (DRAINED, DRAIN), (facing, RESTART))
    yield "ifAdminStatus", told(DRAIN) if port == DRAINED[0] else told()
    yield "ifOperStatus", told(*(span for ports, span in downs if port in ports))


@functools.cache
def polls(start, stop, every):
    """For each part, its series with their labels and samples."""

    def series(batch):
        for number, (link, metric) in enumerate(zip(batch.links, batch.metrics, strict=True)):
            points, (device, interface, way) = batch.points[batch.points["series"] == number], labels_of(link)
            if device == RESTARTED:
                points = points[
                    (points["time"] < time_at(RESTART[0])) | (points["time"] > time_at(RESTART[1]) + MINUTE)
                ]
            labels, times = {"instance": device, "ifName": interface}, points["time"].tolist()
            counts = zip(times, points["count"].tolist(), strict=True)
            yield NAMES[metric].format(way.title()), labels, [(time - AGO, count) for time, count in counts]
            if (way, metric) == ("in", "bytes"):
                yield from ((name, labels, told) for name, told in _statuses(f"{device}/{interface}", times))

    return [list(series(batch)) for batch in carrier().batches(start, stop, every)]
