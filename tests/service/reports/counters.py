"""Raw counters of two transit ports around a change of clocks, and their bill worked out with no part of linkdrift."""

import functools
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

BERLIN = ZoneInfo("Europe/Berlin")
PORTS = ("edge1/xe-0/0/0", "edge2/=xe-0/0/0")
LINKS = [f"{port}:{way}" for port in PORTS for way in ("in", "out")]


def local(month, day, hour=0):
    return int(datetime(2025, month, day, hour, tzinfo=BERLIN).timestamp())


FIRST, START, END, LAST = local(3, 13), local(3, 15), local(4, 15), local(4, 20)
GAP = local(3, 20, 18), local(3, 20, 23)  # the collector is down
DEAD = local(4, 2, 19), local(4, 2, 22)  # edge2 does not answer


@functools.cache
def readings(link):
    """edge1 is polled on the five-minute marks, and its counters wrap. edge2 is polled each two minutes, unevenly."""
    random, is_even = np.random.default_rng(LINKS.index(link)), link.startswith("edge1")
    times = np.arange(FIRST, LAST + 1, 300 if is_even else 120)
    times = times if is_even else times + 17 + random.integers(-3, 4, len(times))
    day = np.cos(2 * np.pi * (times - local(3, 13, 20 if link.endswith("in") else 11)) / 86400)
    rates = (1e8 if link.endswith("in") else 8e7) * (1.5 + day) * random.lognormal(0, 0.1, len(times))
    counts = np.cumsum((rates * np.diff(times, prepend=times[0])).astype(np.int64))
    is_kept = (times <= GAP[0]) | (times >= GAP[1])
    is_kept &= is_even | (times <= DEAD[0]) | (times >= DEAD[1])
    is_kept[1000:-1000:997] = False  # single polls are lost too
    return times[is_kept], counts[is_kept]


def send(client, after=0, until=math.inf):
    rows = sorted(
        (time, link, (count + 2**64 - 10**14 * link.startswith("edge1")) % 2**64)
        for link in LINKS
        for time, count in zip(*(each.tolist() for each in readings(link)), strict=True)
        if after < time <= until
    )
    measurements = [{"link": link, "time": time, "value": count} for time, link, count in rows]
    answer = client.post("/api/v1/measurements", json={"kind": "counter", "measurements": measurements})
    assert answer.json()["accepted"] == len(rows), answer.text


def samples(link, start, end):
    """In bits per second, by the end of their five minutes."""
    times, counts = readings(link)
    is_gap = np.diff(times) > 3600
    grid = 300 if link.startswith("edge1") else 120  # a counter is read off at each end of its own intervals
    ends = np.arange(-(-times[0] // grid) * grid, times[-1] + 1, grid)
    per_second = np.repeat(8 * np.diff(np.interp(ends, times, counts)) / grid, grid)
    for before, after in zip(times[:-1][is_gap], times[1:][is_gap], strict=True):
        per_second[before - ends[0] : after - ends[0]] = np.nan
    found = {}
    for mark in range(start + 300, end + 1, 300):
        seconds = per_second[max(mark - 300 - ends[0], 0) : max(mark - ends[0], 0)]
        if np.isfinite(seconds).sum() >= 150:
            found[mark] = np.nanmean(seconds)
    return found


@functools.cache
def summed(links, start=START, end=END):
    total = {}
    for link in links:
        for mark, bps in samples(link, start, end).items():
            total[mark] = total.get(mark, 0) + bps
    return total


def percentile(values):
    ranked = sorted(values)
    return ranked[-(-95 * len(ranked) // 100) - 1]
