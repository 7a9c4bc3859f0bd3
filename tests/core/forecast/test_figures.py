"""A small version of the benchmark, on other origins."""

import numpy as np

from benchmarks.papers import forecasting as benchmark


def test_the_default_beats_last_week_and_its_parts_and_its_intervals_cover(shared):
    cortez = [benchmark.load(shared / f"data/cortez/{name}.csv.gz")[0] for name in ("A5M", "B5M")]
    abilene = benchmark.load(shared / "data/abilene/link_loads.csv.gz")[::8]
    plan = [(values, 10) for values in cortez] + [(values, 4) for values in abilene]
    trials = [
        benchmark.run_trial(values, benchmark.rolling_origins(len(values), count, seed))
        for seed, (values, count) in enumerate(plan, 100)
    ]
    errors = {model: np.mean([trial.relative(model) for trial in trials]) for model in ("auto", *benchmark.SINGLES)}
    assert errors["auto"] < 0.9
    assert errors["auto"] < 1.02 * min(errors[model] for model in benchmark.SINGLES)  # 2 % for so few origins
    assert 0.9 < np.mean([trial.coverage() for trial in trials]) < 0.98
