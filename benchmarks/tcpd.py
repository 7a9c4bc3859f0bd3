"""Change points against those that people marked in the Turing Change Point Dataset (van den Burg and Williams)."""

import argparse
import json
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from linkdrift_core.arrays import Floats
from linkdrift_core.changefinder import change_points
from linkdrift_core.changefinder.points import confirmed, peaks

MARGIN = 5

Method = Callable[[Floats], Iterable[int]]
METHODS: dict[str, Method] = {
    "`change_points`: peaks above 3 both ways, confirmed by BIC": change_points,
    "the forward peaks above 3, alone": peaks,
    "the forward peaks above 10, alone": lambda points: peaks(points, 10),
    "every tenth point, confirmed by BIC: no score at all": lambda points: confirmed(
        points, range(10, len(points), 10)
    ),
    "no change marked": lambda points: (),
}


def _matched(marked: set[int], found: set[int]) -> int:
    """How many marks have a found point within the margin, when each found point may serve only one."""
    free = set(found)
    for mark in sorted(marked):
        near = [(abs(mark - point), point) for point in free if abs(mark - point) <= MARGIN]
        if near:
            free.remove(min(near)[1])
    return len(found) - len(free)


def f1(annotations: Iterable[Iterable[int]], found: Iterable[int]) -> float:
    """Precision against all the annotators' marks together, recall as their mean; the start counts as a change."""
    marks, points = [{0, *each} for each in annotations], {0, *found}
    precision = _matched(set().union(*marks), points) / len(points)
    recall = float(np.mean([_matched(each, points) / len(each) for each in marks]))
    return 2 * precision * recall / (precision + recall)


def mean_f1(shared: Path, method: Method) -> float:
    folder = shared / "data" / "tcpd"
    annotations = json.loads((folder / "annotations.json").read_text())
    scores = []
    for file in sorted(folder.glob("*.csv.gz")):
        frame = pd.read_csv(file, index_col="index").drop(columns="time_raw", errors="ignore")
        found = method(frame.interpolate().to_numpy(float))
        scores.append(f1(annotations[file.name.removesuffix(".csv.gz")].values(), found))
    return float(np.mean(scores))


def report(shared: Path | None) -> str:
    if shared is None:
        return "## Change points that people marked\n\nNot run: it needs the outside data (`--shared`).\n"
    rows = [[name, f"{mean_f1(shared, method):.3f}"] for name, method in METHODS.items()]
    return f"## Change points that people marked\n\n{table(['method', 'mean F1'], rows)}\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    folder = parser.parse_args().shared
    print(report(folder if folder.is_dir() else None))
