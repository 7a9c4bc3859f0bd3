"""Hours of traffic for the tests of bundles."""

import numpy as np

from linkdrift_core.wiring.hours import HOURS


def load(random, size=1e8, noise=0.15, length=HOURS):
    """A daily cycle with irregular moves, by hour, unit and direction."""
    day = 1 + 0.6 * np.sin(np.arange(length) * np.pi / 12)
    octets = size * day[:, None] * [1, 0.3] * np.exp(noise * random.normal(size=(length, 2)))
    return np.stack([octets, octets / [1100, 400]], 1)


def split(random, whole, weights, jitter=0.015):
    """A load hashed over members."""
    shares = np.reshape(weights, (len(weights), -1, 1, 1)) * np.exp(
        jitter * random.normal(size=(len(weights), len(whole), 1, 2))
    )
    return list(whole * shares / shares.sum(0))


def polled(random, loads):
    """Each port is read a few seconds off the hour."""
    hours = np.array(loads)
    late = random.uniform(0, 5 / 3600, (len(hours), hours.shape[1] + 1, 1, 1))
    return (hours * (1 + np.diff(late, axis=1))).astype(np.float32)


def others(random, count, length=HOURS):
    return [load(random, 10 ** random.uniform(6, 9), length=length) for _ in range(count)]


def window(hours, end):
    """What is kept when `end` hours have been seen."""
    kept = np.full((len(hours), HOURS, 2, 2), np.nan, np.float32)
    kept[:, max(HOURS - end, 0) :] = hours[:, max(end - HOURS, 0) : end]
    return kept
