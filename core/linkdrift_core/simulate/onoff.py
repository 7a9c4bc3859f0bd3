"""Traffic from users who alternate between sending and silence, for Pareto-distributed times."""

import numpy as np

from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError
from linkdrift_core.jit import kernel
from linkdrift_core.simulate.fgn import Seed


def on_off(
    points: int,
    users: int = 100,
    seed: Seed = None,
    *,
    alpha_on: float = 1.4,
    alpha_off: float = 1.4,
    mean_on: float = 1.0,
    mean_off: float = 2.0,
) -> Floats:
    """The mean number of users who are sending in each step. The mean durations are in steps.

    The series is stationary from its first point, with `H = (3 − min(alpha_on, alpha_off)) / 2` over long times.
    """
    if not (1 < alpha_on < 2 and 1 < alpha_off < 2):
        raise InputError("the Pareto index of on and off times must lie between 1 and 2")
    if points < 1 or users < 1:
        raise InputError("a simulation needs at least one point and one user")
    if not (0 < mean_on < np.inf and 0 < mean_off < np.inf):
        raise InputError("the mean on and off times must be positive")
    alphas, means = np.array([alpha_off, alpha_on], float), np.array([mean_off, mean_on], float)
    busy = np.zeros(points)
    _add_users(busy, users, alphas, means, np.random.default_rng(seed))
    return busy


@kernel
def _add_users(busy: Floats, users: int, alphas: Floats, means: Floats, random: np.random.Generator) -> None:
    for _ in range(users):
        on = int(random.random() * (means[0] + means[1]) < means[1])
        time, until = 0.0, _remaining(alphas[on], means[on], random.random())
        while time < len(busy):
            until = min(until, len(busy))
            if on:
                for step in range(int(time), int(np.ceil(until))):
                    busy[step] += min(until, step + 1) - max(time, step)
            on, time = 1 - on, until
            until += means[on] * (1 - 1 / alphas[on]) * (1 - random.random()) ** (-1 / alphas[on])


@kernel
def _remaining(alpha: float, mean: float, chance: float) -> float:
    """A quantile of what is left of the period under way at a random instant, which tends to be a long one."""
    if chance < 1 - 1 / alpha:
        return chance * mean
    return mean * (1 - 1 / alpha) * (alpha * (1 - chance)) ** (-1 / (alpha - 1))
