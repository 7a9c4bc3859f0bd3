"""Combined forecasts over rolling origins on real links: the paper's table, two baselines and the intervals' coverage.

MSTL runs where STATSFORECAST_PYTHON names a Python that has statsforecast.
"""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from linkdrift_core.arrays import Floats
from linkdrift_core.forecast import MODELS, Forecaster

STEP = 300
HOUR = 12
WEEK = 7 * 24 * HOUR
HORIZON = 12 * HOUR
# Each forecast is made from three to five weeks; the paper trains on five.
LEAST_HISTORY, MOST_HISTORY = 3 * WEEK, 5 * WEEK
SCORED_LEADS = slice(3 * HOUR - 1, HORIZON)
LAST_WEEK = "last week"
SINGLES = ("holt-winters", "arima", "farima")


@dataclass(frozen=True)
class Trial:
    """One series' forecasts. Each array has a row per origin and a column per lead."""

    actual: Floats
    forecasts: dict[str, Floats]
    lower: Floats
    upper: Floats

    def rmse(self, method: str, leads: slice = SCORED_LEADS) -> float:
        return float(np.sqrt(np.nanmean((self.forecasts[method] - self.actual)[:, leads] ** 2)))

    def relative(self, method: str, leads: slice = SCORED_LEADS) -> float:
        return self.rmse(method, leads) / self.rmse(LAST_WEEK, leads)

    def coverage(self) -> float:
        inside = (self.lower <= self.actual) & (self.actual <= self.upper)
        return float(inside[:, SCORED_LEADS][np.isfinite(self.actual[:, SCORED_LEADS])].mean())


def load(file: Path) -> list[Floats]:
    frame = pd.read_csv(file, index_col=0, parse_dates=True).asfreq(f"{STEP}s")
    return [frame[name].to_numpy(float) for name in frame]


def rolling_origins(length: int, count: int, seed: int) -> list[int]:
    """One origin at random in each of `count` equal stretches, so that they fall at all times of the day and week."""
    edges = np.linspace(LEAST_HISTORY, length - HORIZON, count + 1).astype(int)
    return list(np.random.default_rng(seed).integers(edges[:-1], edges[1:]))


def mstl(histories: list[Floats], python: str) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "histories.npz"), Path(folder, "forecasts.npy")
        np.savez(source, *histories)
        subprocess.run([python, Path(__file__).with_name("mstl_peer.py"), source, target, str(HORIZON)], check=True)
        return np.load(target)


def run_trial(values: Floats, origins: Sequence[int], peer: str | None = None) -> Trial:
    """Fit afresh at each origin, to earlier values only."""
    histories = [values[max(0, origin - MOST_HISTORY) : origin] for origin in origins]
    fitted = (Forecaster(history, STEP, HORIZON) for history in histories)
    results = [{model: forecaster.forecast(model) for model in MODELS} for forecaster in fitted]
    forecasts = {model: np.array([result[model].expected for result in results]) for model in MODELS}
    forecasts[LAST_WEEK] = np.array([pd.Series(past).ffill().to_numpy()[-WEEK:][:HORIZON] for past in histories])
    if peer:
        forecasts["MSTL"] = mstl(histories, peer)
    return Trial(
        np.array([values[origin : origin + HORIZON] for origin in origins]),
        forecasts,
        np.array([result["auto"].lower for result in results]),
        np.array([result["auto"].upper for result in results]),
    )


def run_trials(shared: Path, peer: str | None) -> dict[str, list[Trial]]:
    files = {"A5M": ("cortez/A5M", 30), "B5M": ("cortez/B5M", 30), "Abilene": ("abilene/link_loads", 5)}
    return {
        name: [
            run_trial(values, rolling_origins(len(values), count, seed), peer)
            for seed, values in enumerate(load(shared / "data" / f"{file}.csv.gz"))
        ]
        for name, (file, count) in files.items()
    }


def _relative(trials: list[Trial], methods: Sequence[str], leads: slice) -> list[str]:
    return [f"{np.mean([trial.relative(method, leads) for trial in trials]):.3f}" for method in methods]


def tables(data: dict[str, list[Trial]]) -> str:
    models = (*SINGLES, "average", "ols", "erls", "mse", "auto")
    by_horizon = (
        [name, f"{hours} h", *_relative(trials, models, slice((hours - 3) * HOUR, hours * HOUR))]
        for name, trials in data.items()
        for hours in (3, 6, 9, 12)
    )
    rivals = ["auto", *SINGLES, *(["MSTL"] if "MSTL" in data["A5M"][0].forecasts else [])]
    overall = [
        [
            name,
            str(sum(len(trial.actual) for trial in trials)),
            *_relative(trials, rivals, SCORED_LEADS),
            f"{100 * np.mean([trial.coverage() for trial in trials]):.1f} %",
        ]
        for name, trials in data.items()
    ]
    means = [
        np.mean([np.mean([each.relative(method) for each in trials]) for trials in data.values()]) for method in rivals
    ]
    overall.append(["mean of the three", "", *(f"{mean:.3f}" for mean in means), ""])
    return "\n\n".join(
        [
            'RMSE as a share of that of "same time last week"; for Abilene, the mean over its links.',
            "Over the three hours that end at each horizon:",
            table(["series", "horizon", *models], by_horizon),
            "From 3 to 12 hours ahead, with the coverage of the default's 95 % intervals:",
            table(["series", "origins", *rivals, "coverage"], overall),
            *([] if "MSTL" in rivals else ["MSTL was not run: STATSFORECAST_PYTHON is not set."]),
        ]
    )


def report(shared: Path | None) -> str:
    if shared is None:
        return "## Combined forecasts\n\nNot run: it needs the real series.\n"
    return f"## Combined forecasts\n\n{tables(run_trials(shared, os.environ.get('STATSFORECAST_PYTHON')))}\n"
