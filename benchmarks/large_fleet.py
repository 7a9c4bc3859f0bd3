"""What it costs to find a large fleet's cables from its counters: `python -m benchmarks.large_fleet`.

The fleet is synthetic. Its ports share a daily cycle, and each has noise of its own. Six in ten are cabled, half of
them in bundles of four whose members differ by 2 %. Each device is polled at its own offset, some count framing, and
each loses a few hours.
"""

import argparse
import gc
import time
from typing import NamedTuple

import numpy as np

from benchmarks.markdown import table
from linkdrift.engine.fleet.cabling import Cabling, warm_up
from linkdrift.engine.fleet.messages import HOURLY, PortNews
from linkdrift_core.wiring.hours import HOURS, OCTETS, PACKETS

PORTS_PER_DEVICE = 40
CABLED, BUNDLED, MEMBERS = 24, 12, 4  # of a device's ports
FIRST_HOUR = 490_000
LOST_HOURS = 0.02


class Trial(NamedTuple):
    cpu_seconds: float  # to describe the ports, take two days of hours, and do all the work that follows
    longest_step: float  # seconds
    found: int
    wrong: int
    cables: int
    later_cpu_seconds: float  # for the next six hours and their round


def simulate(ports: int, hours: int, same_level: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates by port, hour, unit and direction; and each port's peer, or -1."""
    random, devices = np.random.default_rng(seed), ports // PORTS_PER_DEVICE // 2 * 2

    def noise(size: float, *shape: int) -> np.ndarray:
        return np.exp(size * random.standard_normal(shape, np.float32))

    rows = np.arange(devices * PORTS_PER_DEVICE).reshape(devices, PORTS_PER_DEVICE)
    level = (
        1e7 * noise(0.02 if same_level else 2.0, rows.size, 1, 1) * noise(0.02 if same_level else 0.7, rows.size, 1, 2)
    )
    cycle = np.exp(0.5 * np.sin(np.arange(hours + 1, dtype=np.float32) * np.pi / 12))[:, None]
    octets = level * cycle * noise(0.08, rows.size, hours + 1, 2)
    peers = np.full(rows.size, -1)
    for first in [*range(0, BUNDLED, MEMBERS), *range(BUNDLED, CABLED)]:
        width = MEMBERS if first < BUNDLED else 1
        near, far = rows[random.permutation(devices), first : first + width].reshape(2, -1, width)
        far = random.permuted(far, axis=1)
        octets[near] = octets[near[:, :1]] * noise(0.02, *near.shape, hours + 1, 2)
        octets[far] = octets[near][..., ::-1]
        peers[near], peers[far] = far, near

    def by_device(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, PORTS_PER_DEVICE, axis=0)

    late = by_device(random.uniform(0, 1 / 12, (devices, 1, 1)).astype(np.float32))
    octets = ((1 - late) * octets[:, :-1] + late * octets[:, 1:]) * noise(0.001, rows.size, hours, 2)
    rates = np.empty((rows.size, hours, 2, 2), np.float32)
    rates[:, :, PACKETS] = octets / 800
    rates[:, :, OCTETS] = octets + by_device(random.choice(np.float32([0, 20]), (devices, 1, 1))) * octets / 800
    rates[by_device(random.random((devices, hours)) < LOST_HOURS)] = np.nan
    return rates, peers


def large_fleet(ports: int = 100_000, same_level: bool = False, seed: int = 0) -> Trial:
    """With `same_level`, a port's level says next to nothing about its peer."""
    rates, peers = simulate(ports, HOURS + 6, same_level, seed)
    places = [divmod(row, PORTS_PER_DEVICE) for row in range(len(rates))]
    news = [PortNews(f"r{device}/et-{number}", f"r{device}", f"et-{number}") for device, number in places]
    names = [port.name for port in news]
    cabling, steps = Cabling(()), [0.0]

    def feed(hours: range) -> float:
        start = time.process_time()
        for hour in hours:
            batch = np.zeros(len(names), HOURLY)
            batch["hour"], batch["rates"] = FIRST_HOUR + hour, rates[:, hour]
            cabling.take_hours(names, batch)
        while cabling.is_busy:
            before = time.process_time()
            cabling.work()
            steps.append(time.process_time() - before)
        return time.process_time() - start

    warm_up()
    gc.freeze()  # as the server does, or a step would be charged for a visit to all of the compiler's objects
    start = time.process_time()
    cabling.describe(news)
    seconds = time.process_time() - start + feed(range(HOURS))
    claims = [(cabling.cable_of(name).peer, peer) for name, peer in zip(names, peers.tolist(), strict=True)]
    right = [peer >= 0 and claimed == names[peer] for claimed, peer in claims if claimed]
    later = feed(range(HOURS, HOURS + 6))
    gc.unfreeze()
    return Trial(seconds, max(steps), sum(right) // 2, right.count(False) // 2, int((peers >= 0).sum()) // 2, later)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ports", type=int, default=100_000)
    ports, rows = parser.parse_args().ports, []
    for levels, same_level in (("varied", False), ("all alike", True)):
        trial = large_fleet(ports, same_level)
        costs = f"{trial.cpu_seconds:.1f}", f"{trial.later_cpu_seconds:.1f}", f"{1000 * trial.longest_step:.0f}"
        rows.append([levels, *costs, f"{trial.found} of {trial.cables}", str(trial.wrong)])
    print(table(["levels", "first round, CPU s", "next round, CPU s", "longest step, ms", "found", "wrong"], rows))


if __name__ == "__main__":
    main()
