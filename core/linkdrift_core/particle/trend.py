"""Three estimators of the model `t_n = 2 t_{n−1} − t_{n−2} + v_n`, `y_n = t_n + w_n`."""

import itertools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from linkdrift_core._series import bridged, varying_series
from linkdrift_core.arrays import Floats
from linkdrift_core.errors import InputError
from linkdrift_core.particle.kalman import kalman_pass
from linkdrift_core.particle.online import NOISE_PRIOR, TREND_PRIOR
from linkdrift_core.particle.sampler import Model, particle_pass

TrendMethod = Literal["kalman", "particle", "self-organizing"]
TREND_METHODS: tuple[TrendMethod, ...] = get_args(TrendMethod)

LEAST_POINTS = 10
MOST_POINTS = 200_000  # for particles: minutes of work, and 300 MB of draws
MOST_LAG = 200  # long before this, resampling has left one path
START_SD = 3.0  # of the first trend and slope, in units of the noise
KALMAN_START = 1e4  # their variance where it can be as good as unknown: an exact filter has no particles to waste
WANDER = 0.01  # the Cauchy scale of a step in log τ or log σ: slow as a rule, yet able to follow a sudden change
KEPT = 200  # particles from which the trend and its band are read
LOG_RATIOS = np.arange(-10.0, 5.0)  # the grid for log10 τ²/σ²
# The search for the Cauchy scales: half-decades of τ and octaves of σ, on a stretch short enough to be quick.
SEARCH_GRID = tuple(itertools.product(10 ** np.arange(-3, 0.6, 0.5), 2.0 ** np.arange(-2, 2)))
SEARCH_POINTS = 1000
SEARCH_PARTICLES = 300
_LEAST_UNIT = 1e-50  # of the largest step, whose square must stay in range
_Z95 = 1.96


@dataclass(frozen=True)
class Trend:
    """One entry per point, gaps included, in the series' own unit."""

    method: TrendMethod
    trend: Floats
    lower: Floats  # the trend's 95 % band
    upper: Floats
    trend_scale: Floats  # τ: a standard deviation for `kalman`, else a Cauchy scale
    noise_scale: Floats  # σ, likewise
    log_likelihood: float


def _noise_unit(known: Floats) -> float:
    """The size of the noise, from the steps between points, with no weight on bursts or idle stretches."""
    steps = np.abs(np.diff(known))
    return max(float(np.median(steps[steps > 0])), _LEAST_UNIT * float(steps.max()))


def _kalman(values: Floats, lag: int) -> tuple[Floats, Floats, float]:
    count = np.sum(~np.isnan(values))

    def deviance(log_ratio: float) -> float:
        squares, logs = kalman_pass(values, 10.0**log_ratio, KALMAN_START, 0)[2:]
        return count * np.log(2 * np.pi * np.e * squares / count) + logs

    coarse = min(LOG_RATIOS, key=deviance)
    best = optimize.minimize_scalar(deviance, bounds=(coarse - 1, coarse + 1), method="bounded")
    mean, variance, squares, _ = kalman_pass(values, 10.0**best.x, KALMAN_START, lag)
    sigma = np.sqrt(squares / count)
    band = mean + np.outer([0, -_Z95, _Z95], sigma * np.sqrt(np.maximum(variance, 0)))
    return band, np.outer([sigma * 10 ** (best.x / 2), sigma], np.ones(len(values))), -best.fun / 2


def _likeliest_scales(values: Floats, model: Model, seed: int) -> Floats:
    known = values[~np.isnan(values)]
    stretch = known[max(len(known) - SEARCH_POINTS, 0) // 2 :][:SEARCH_POINTS]

    def log_likelihood(pair: tuple[float, float]) -> float:
        scales = np.outer(pair, np.ones(SEARCH_PARTICLES))
        return particle_pass(stretch - stretch[0], model, scales, 0, 1, np.random.default_rng(seed)).log_likelihood

    return np.array(max(SEARCH_GRID, key=log_likelihood))


def _particles(values: Floats, organizing: bool, lag: int, particles: int, seed: int) -> tuple[Floats, Floats, float]:
    random = np.random.default_rng(seed)
    model = Model(cauchy=True, wander=WANDER if organizing else 0.0, start_sd=START_SD)
    if organizing:
        scales = 10 ** (np.array([random.uniform(*prior, particles) for prior in (TREND_PRIOR, NOISE_PRIOR)]) / 2)
    else:
        scales = np.outer(_likeliest_scales(values, model, seed), np.ones(particles))
    sample = particle_pass(values, model, scales, lag, min(KEPT, particles), random)
    lower, upper = np.quantile(sample.trends, [0.025, 0.975], axis=1)
    # A mean is smoother than a median, once the few wild paths are held to the band.
    mean = sample.trends.clip(lower[:, None], upper[:, None]).mean(axis=1)
    return np.array([mean, lower, upper]), sample.scales.T, sample.log_likelihood


def fit_trend(
    values: ArrayLike, method: TrendMethod = "self-organizing", *, lag: int = 20, particles: int = 5000, seed: int = 0
) -> Trend:
    """Split a series into a smooth trend and noise. NaN is a gap.

    - `kalman`: Gaussian v and w, with the likeliest fixed variances. It smears a jump and is pulled by bursts.
    - `particle`: Cauchy v and w, with the likeliest fixed scales on a grid.
    - `self-organizing`: Cauchy v and w, whose scales are part of the state and follow the series.

    Each point's trend is smoothed with the `lag` points after it.

    >>> line = np.arange(200.0) + np.random.default_rng(0).normal(size=200)
    >>> line[100] += 500
    >>> round(float(fit_trend(line).trend[100]), -1)
    100.0
    """
    if method not in TREND_METHODS:
        raise InputError(f"unknown method {method!r}: use one of {', '.join(TREND_METHODS)}")
    if not 0 <= lag <= MOST_LAG or particles < 10 or seed < 0:
        raise InputError(f"the lag must be from 0 to {MOST_LAG}, with at least 10 particles and no negative seed")
    series = varying_series(values, LEAST_POINTS)
    if method != "kalman" and len(series) > MOST_POINTS:
        raise InputError(f"{len(series):,} points are too many for particles: average them to {MOST_POINTS:,} or fewer")
    known = np.flatnonzero(~np.isnan(series))
    origin, unit = series[known[0]], _noise_unit(series[known])
    scaled = (series[known[0] : known[-1] + 1] - origin) / unit
    if method == "kalman":
        band, scales, log_likelihood = _kalman(scaled, lag)
    else:
        band, scales, log_likelihood = _particles(scaled, method == "self-organizing", lag, particles, seed)
    # Paths fly apart in a gap, so there the trend is a line between its ends; at either end of the series it is held.
    band[:, np.isnan(scaled)] = np.nan
    band = np.array([bridged(row) for row in band])
    ends = (0, 0), (known[0], len(series) - 1 - known[-1])
    trend, lower, upper = np.pad(origin + unit * band, ends, mode="edge")
    trend_scale, noise_scale = np.pad(unit * scales, ends, mode="edge")
    return Trend(
        method, trend, lower, upper, trend_scale, noise_scale, float(log_likelihood - len(known) * np.log(unit))
    )
