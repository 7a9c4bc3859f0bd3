"""What each origin-destination flow carries: its size, its daily and weekly shape, its noise and its bursts."""

from typing import Literal

import numpy as np

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS
from linkdrift_core.network.routing import Routes
from linkdrift_core.simulate.fgn import fgn
from linkdrift_core.simulate.onoff import on_off

Noise = Literal["fgn", "onoff"]

# Log standard deviations of the routers' sizes, and of each flow about the product of its two routers' sizes.
_NODE_SPREAD, _FLOW_SPREAD = 0.45, 0.6
# The fullest link's mean load as a share of its capacity: room for the daily peak and for most incidents.
_UTILISATION = 0.3
_PEAK_HOUR, _PEAK_SPREAD = 19.0, 1.5  # in UTC; routers peak up to this many hours either side
_SECOND_HARMONIC = 0.25  # makes the night's trough narrower than the day's plateau
_WEEKEND_LOSS = 0.6  # as a share of the daily swing
# A flow's standard deviation grows as its mean to this power, as is measured on backbones.
_GAMMA = 0.75
_NOISE_STEP = 300  # the step at which `noise` is stated
_MOST_NOISE = 0.8  # as a share of the mean: keeps the lognormal noise of tiny flows from being all tail
_USERS = 40  # on/off users in a flow
_BURST_SECONDS, _BURST_SIZE = 600, 0.8  # a burst's median length, and its median height over the flow's mean


def gravity(routes: Routes, capacities: Floats, random: np.random.Generator) -> Floats:
    """Each flow's mean rate, in the capacities' unit."""
    masses = random.lognormal(0, _NODE_SPREAD, routes.ends.max() + 1)
    means = masses[routes.ends].prod(axis=1) * random.lognormal(0, _FLOW_SPREAD, len(routes.ends))
    return means * _UTILISATION / (routes.matrix @ means / capacities).max()


def calendar_shape(times: Ints, ends: Ints, swing: float, random: np.random.Generator) -> Floats:
    """A factor near 1 for each time (Unix seconds) and flow: up and down by `swing` in a day, and lower at weekends."""
    peaks = _PEAK_HOUR + random.uniform(-_PEAK_SPREAD, _PEAK_SPREAD, ends.max() + 1)
    days = (times[:, None] - peaks * HOUR_SECONDS) / DAY_SECONDS
    daily = np.cos(2 * np.pi * days) - _SECOND_HARMONIC * np.cos(4 * np.pi * days)
    # Day 0 was a Thursday. The weekend fades in and out overnight, half a day from the peaks of days 2 and 3.
    from_middle = np.abs((days - 2.5 + 3.5) % 7 - 3.5)
    weekend = 0.5 - 0.5 * np.tanh(8 * (from_middle - 1))
    by_node = np.exp(swing * (daily - _WEEKEND_LOSS * weekend))
    return (by_node[:, ends[:, 0]] + by_node[:, ends[:, 1]]) / 2


def spread_at(step: int, noise: float, hurst: float) -> float:
    """The relative spread at any step, from that of five-minute means."""
    return noise * (step / _NOISE_STEP) ** (hurst - 1)


def noisy(expected: Floats, step: int, hurst: float, noise: float, kind: Noise, random: np.random.Generator) -> Floats:
    """Rates about the expected ones. `noise` is the relative spread of an average flow's five-minute means."""
    points, flows = expected.shape
    spread = spread_at(step, noise, hurst) * (expected / expected.mean()) ** (_GAMMA - 1)
    spread = np.minimum(spread, _MOST_NOISE)
    if kind == "fgn":
        deviations = fgn(points, hurst, random, series=flows)
    else:
        alpha = 3 - 2 * hurst
        busy = np.column_stack([on_off(points, _USERS, random, alpha_on=alpha, alpha_off=alpha) for _ in range(flows)])
        deviations = (busy - busy.mean()) / (busy.std() or 1)
    return expected * np.exp(spread * deviations - spread**2 / 2)


def add_bursts(flows: Floats, means: Floats, step: int, per_day: float, random: np.random.Generator) -> None:
    """Add short transfers, `per_day` to each flow on average. They are ordinary traffic, not incidents."""
    count = random.poisson(per_day * flows.size * step / DAY_SECONDS)
    starts, chosen = random.integers(flows.shape, size=(count, 2)).T
    lengths = _BURST_SECONDS / step * random.lognormal(0, 0.7, count)
    heights = _BURST_SIZE * random.lognormal(0, 0.6, count) * np.minimum(lengths, 1)
    for start, flow, length, height in zip(starts, chosen, np.ceil(lengths).astype(int), heights, strict=True):
        flows[start : start + length, flow] += height * means[flow]
