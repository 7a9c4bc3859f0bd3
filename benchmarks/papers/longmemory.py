"""The adjusted EWMA chart, fGn prediction and the wavelet estimate of H."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.markdown import table
from linkdrift.ingest.files import read_series
from linkdrift_core.longmemory import EwmaChart, estimate_hurst, ewma_variance, fgn_predictor
from linkdrift_core.simulate import fgn

HURSTS = (0.5, 0.6, 0.7, 0.8, 0.9)
SMOOTHINGS = (0.05, 0.1, 0.2, 0.5)
HURST, SMOOTHING, LIMIT = 0.8, 0.1, 3
POINTS, RUNS = 2**16, 100
WHITTLE = {"nile_minima": 0.839, "bellcore_ethernet": 0.691}  # as given with the data


def out_of_control(runs: int) -> dict[str, float]:
    """The share of the time that each chart is outside its limits, on noise that never changes."""
    noise = fgn(POINTS, HURST, seed=0, series=runs).T
    average = np.abs(lfilter([SMOOTHING], [1, SMOOTHING - 1], noise))
    learned = [np.abs(EwmaChart(smoothing=SMOOTHING).update(run).score) > LIMIT for run in noise]
    return {
        "textbook": float(np.mean(average > LIMIT * np.sqrt(SMOOTHING / (2 - SMOOTHING)))),
        "adjusted": float(np.mean(average > LIMIT * np.sqrt(ewma_variance(SMOOTHING, HURST)))),
        "adjusted, learning H and the variance": float(np.mean(learned)),
    }


def _accuracy(hurst: float) -> list[str]:
    estimates = [estimate_hurst(run) for run in fgn(POINTS, hurst, seed=round(10 * hurst), series=RUNS).T]
    found = np.array([estimate.hurst for estimate in estimates])
    covered = np.mean([estimate.lower <= hurst <= estimate.upper for estimate in estimates])
    return [str(hurst), f"{found.mean():.3f}", f"{np.abs(found - hurst).max():.3f}", f"{covered:.0%}"]


def _reference(file: Path, whittle: float) -> list[str]:
    estimate = estimate_hurst(read_series(file)[0].values)
    interval = f"{estimate.lower:.2f} to {estimate.upper:.2f}"
    return [file.name.removesuffix(".csv.gz"), str(whittle), f"{estimate.hurst:.3f}", interval]


def report(shared: Path | None) -> str:
    variances = [[each, *(f"{ewma_variance(each, hurst):.6f}" for hurst in HURSTS)] for each in SMOOTHINGS]
    expected = ("20.2%", "0.27%", "")
    charts = [
        [name, due, f"{share:.2%}"] for (name, share), due in zip(out_of_control(RUNS).items(), expected, strict=True)
    ]
    one, five = fgn_predictor(HURST, 1), fgn_predictor(HURST, 5)
    parts = [
        "## Long memory",
        table(["λ \\ H", *map(str, HURSTS)], variances),
        table(["chart", "in theory", "out of control"], charts),
        f"Prediction weights start {', '.join(f'{c:.5f}' for c in one.coefficients[:3])}; "
        f"σ²(1) = {one.error_variance:.5f}, σ²(5) = {five.error_variance:.5f}.",
        table(["true H", "mean estimate", "worst error", "95 % interval covers"], map(_accuracy, (0.3, *HURSTS))),
    ]
    if shared:
        rows = [_reference(shared / "data" / "longmemory" / f"{name}.csv.gz", h) for name, h in WHITTLE.items()]
        parts.append(table(["series", "Whittle's estimate", "ours", "95 % interval"], rows))
    return "\n\n".join(parts) + "\n"
