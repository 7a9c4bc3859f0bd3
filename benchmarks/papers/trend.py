"""The three trend estimators where the noise grows with the level."""

from pathlib import Path

import numpy as np

from benchmarks.markdown import table
from linkdrift_core.arrays import Floats
from linkdrift_core.particle import TREND_METHODS, fit_trend

POINTS = 1000
NOISE = 0.08  # its standard deviation, as a share of the level
RUNS = 10
# The share of points that burst to twice the level, and the size of a jump part of the way through.
SCENARIOS = {"noise only": (0.0, 0.0), "2 % bursts": (0.02, 0.0), "a jump": (0.0, 25.0), "both": (0.02, 25.0)}


def simulate(scenario: str, seed: int) -> tuple[Floats, Floats]:
    """Traffic whose level swings twentyfold, and that level."""
    bursts, jump = SCENARIOS[scenario]
    random, time = np.random.default_rng(seed), np.arange(POINTS)
    level = np.exp(3 + 1.5 * np.sin(time / 80)) + jump * (time >= 0.8 * POINTS)
    return level * (1 + random.normal(0, NOISE, POINTS) + (random.random(POINTS) < bursts)), level


def report(shared: Path | None) -> str:
    rows = []
    for scenario in SCENARIOS:
        errors, follows, covers = [], [], []
        for seed in range(RUNS):
            values, level = simulate(scenario, seed)
            fits = {method: fit_trend(values, method) for method in TREND_METHODS}
            errors.append([np.mean((fit.trend - level) ** 2) for fit in fits.values()])
            organizing = fits["self-organizing"]
            follows.append(np.corrcoef(organizing.noise_scale, level)[0, 1])
            covers.append(np.mean((organizing.lower <= level) & (level <= organizing.upper)))
        cells = [f"{error:.2f}" for error in np.mean(errors, axis=0)]
        rows.append([scenario, *cells, f"{np.mean(follows):.2f}", f"{np.mean(covers):.0%}"])
    headers = ["scenario", *TREND_METHODS, "its σ against the true one", "its 95 % band covers"]
    return f"## Trend\n\nMean squared error of the trend, over {RUNS} runs:\n\n{table(headers, rows)}\n"
