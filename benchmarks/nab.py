"""The Numenta Anomaly Benchmark's real series, by its standard profile with one threshold for all files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replay import replay
from linkdrift.model.config import EngineConfig, Tuning

_FALSE_POSITIVE = 0.11
_PROBATION_SHARE, _PROBATION_MOST = 0.15, 750


def _sigmoid(position):
    return np.where(position > 3, -1.0, 2 / (1 + np.exp(5 * np.minimum(position, 4))) - 1)


def worth_of_points(count: int, windows: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """What a detection at each point would earn, and the number of the window that it is in, or -1."""
    worth, window, index = np.full(count, -_FALSE_POSITIVE), np.full(count, -1), np.arange(count)
    for number, (first, last) in enumerate(windows):
        inside = slice(first, last + 1)
        worth[inside] = _sigmoid((index[inside] - last - 1) / (last - first + 1)) / _sigmoid(-1.0)
        worth[last + 1 :] = _FALSE_POSITIVE * _sigmoid((index[last + 1 :] - last) / (last - first))
        window[inside] = number
    return worth, window


def best_score(files: list[tuple[np.ndarray, list[tuple[int, int]]]]) -> float:
    """From 0 for no detection to 100, at the best threshold. Each file is its scores and its windows."""
    rows, windows = [], 0
    for scores, spans in files:
        worth, window = worth_of_points(len(scores), spans)
        judged = np.arange(len(scores)) >= min(int(_PROBATION_SHARE * len(scores)), _PROBATION_MOST)
        rows.append(np.column_stack([np.nan_to_num(scores), worth, np.where(window < 0, -1, window + windows)])[judged])
        windows += len(spans)
    table = np.concatenate(rows)
    table = table[np.argsort(-table[:, 0], kind="stable")]
    earned, total, best = np.full(windows, -1.0), -float(windows), -float(windows)
    for (score, worth, window), following in zip(table.tolist(), [*table[1:, 0].tolist(), None], strict=True):
        if window < 0:
            total += worth
        elif worth > earned[int(window)]:
            total, earned[int(window)] = total + worth - earned[int(window)], worth
        if following != score:
            best = max(best, total)
    return 100 * (best + windows) / (2 * windows)


def nab_score(shared: Path, **tuning) -> float:
    folder = shared / "data" / "nab"
    labels = json.loads((folder / "combined_windows.json").read_text())
    files = []
    for path in sorted(folder.glob("real*/*.csv.gz")):
        frame = pd.read_csv(path)
        times = pd.DatetimeIndex(pd.to_datetime(frame["time"], utc=True)).as_unit("ms").asi8
        result = replay(times, ["series"], frame[["value"]].to_numpy(float), EngineConfig(defaults=Tuning(**tuning)))
        spans = [
            [pd.Timestamp(end, tz="UTC").value // 10**6 for end in span]
            for span in labels[f"{path.parent.name}/{path.stem}"]
        ]
        windows = [(int(times.searchsorted(a)), int(times.searchsorted(b, "right")) - 1) for a, b in spans]
        files.append((result.scored["score"][:, 0], windows))
    return best_score(files)
