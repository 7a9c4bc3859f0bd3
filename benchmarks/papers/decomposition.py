"""The twelve models on traffic drawn from the paper's fit to its backbone trace, and on real links."""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.markdown import table
from linkdrift.analysis.decomposition import Decomposer
from linkdrift.ingest.files import read_series
from linkdrift_core.arrays import Floats
from linkdrift_core.seasonal import MODELS, decompose

TRUE_MODEL = "T(1)+D+s+c(2)"
VARIANCES = {"noise": 4.9e-3, "trend": 1.5e-3, "weekday": 9.7e-3, "intraday": 9.7e-5, "ar": 9.7e-2}
AR = (0.675, 0.1)
# The AIC of each of MODELS on the paper's backbone trace, from its table 3.
PAPER_AIC = (778.65, 783.69, 776.34, 781.57, 1300.27, 1306.29, 826.84, 1030.72, 1373.59, 1412.30, 848.02, 1061.26)
RUNS = 10
# The file, and how many of its links to fit.
REAL = {"cortez/A5M": 1, "cortez/B5M": 1, "abilene/link_loads": 10}


def _season(pattern: Floats, shocks: Floats) -> Floats:
    """A pattern of mean zero, bent so that any period's worth of values sums to a shock."""
    return np.resize(pattern - pattern.mean(), len(shocks)) + lfilter([1], np.ones(len(pattern)), shocks)


def simulate(seed: int, days: int = 42) -> tuple[Floats, dict[str, Floats]]:
    """Hourly traffic from midnight, and the parts of its logarithm."""
    random = np.random.default_rng(seed)

    def shocks(part: str, count: int) -> Floats:
        return random.normal(0, np.sqrt(VARIANCES[part]), count)

    week, day = np.array([0.0, 0, 0, 0, -0.1, -0.5, -0.8]), -np.cos(np.pi * (np.arange(24) - 4) / 12)
    parts = {
        "trend": np.repeat(15 + np.cumsum(shocks("trend", days)), 24),
        "weekday": np.repeat(_season(week, shocks("weekday", days)), 24),
        "intraday": _season(day, shocks("intraday", 24 * days)),
        "ar": lfilter([1], [1, -AR[0], -AR[1]], shocks("ar", 24 * days)),
    }
    return np.exp(sum(parts.values()) + shocks("noise", 24 * days)), parts


def _real(shared: Path) -> str:
    rows, decomposer = [], Decomposer("UTC", None, None, None)
    for file, links in REAL.items():
        results = [decomposer.analyse(each).result for each in read_series(shared / "data" / f"{file}.csv.gz")[:links]]
        winners = Counter(result.ranking[0].model for result in results).most_common()
        failed = sum(result.diagnostics.normality_p < 0.01 for result in results)
        rows.append([file, ", ".join(f"`{model}` {count}" for model, count in winners), f"{failed} of {links}"])
    return table(["real traffic", "links won", "errors not normal (p < 0.01)"], rows)


def report(shared: Path | None) -> str:
    runs = [{fit.model: fit for fit in decompose(simulate(seed)[0]).ranking} for seed in range(RUNS)]
    behind = np.array([[run[model].aic for model in MODELS] for run in runs])
    behind -= behind.min(axis=1, keepdims=True)
    ranks = [
        [f"`{model}`", f"{paper - min(PAPER_AIC):.1f}", f"{np.median(ours):.1f}", np.sum(ours == 0)]
        for model, paper, ours in zip(MODELS, PAPER_AIC, behind.T, strict=True)
    ]
    truth = {f"variance: {part}": value for part, value in VARIANCES.items()} | {"a₁": AR[0], "a₂": AR[1]}
    fitted = np.array([[*run[TRUE_MODEL].variances.values(), *run[TRUE_MODEL].ar] for run in runs])
    recovered = [
        [name, f"{value:.3g}", f"{np.median(ours):.2g}", f"{ours.min():.2g} to {ours.max():.2g}"]
        for (name, value), ours in zip(truth.items(), fitted.T, strict=True)
    ]
    parts = [
        "## Decomposition",
        table(["model", "the paper's AIC over its best", "ours, median", f"wins of {RUNS}"], ranks),
        table(["parameter", "the paper's", "recovered, median", "range"], recovered),
    ]
    return "\n\n".join(parts + ([_real(shared)] if shared else [])) + "\n"
