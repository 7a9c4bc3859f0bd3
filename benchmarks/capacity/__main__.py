"""How true the fill dates are: tables of docs/accuracy.md."""

import argparse
import itertools
from pathlib import Path

import numpy as np

from benchmarks.capacity import clean
from benchmarks.capacity.backtest import Marks, Traffic, cases_of, marks, our_fills, ranges_of, traffic
from benchmarks.markdown import table
from linkdrift.model.times import HOUR, MINUTE, SECOND, format_duration
from linkdrift_core.capacity.fill import FillStatus

_STEPS = (10 * SECOND, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR)
_SEEDS = 20


def _share(share: float) -> str:
    return f"{100 * share:.0f} %"


def _cells(marked: Marks) -> list[str]:
    shares = map(_share, (marked.held, marked.too_late, marked.bounded))
    return [f"{marked.decided:,}", *shares, f"{marked.error:.0f}", f"{marked.interval_score:.2f}"]


def _backtests(sets: list[Traffic]) -> None:
    rows = []
    for each in sets:
        cases = cases_of(each)
        fills = our_fills(cases)
        answered = fills["status"] != FillStatus.TOO_EARLY
        cases, fills = cases.take(answered), fills[answered]
        rows.append([each.name, "linkdrift", *_cells(marks(cases, ranges_of(fills)))])
        rows.append(["", "straight line", *_cells(marks(cases, cases.line))])
    heads = ["traffic", "by", "decided", "range held", "filled before it", "has a latest day", "error, days", "score"]
    print(table(heads, rows), end="\n\n")


def _all_clears(sets: list[Traffic]) -> None:
    rows = []
    for each in sets:
        cases = cases_of(each._replace(adds_growth=False))
        fills = our_fills(cases)
        is_clear = fills["status"] == FillStatus.CLEAR
        broken = is_clear & (cases.truth <= fills["sight"])
        answered = fills["status"] != FillStatus.TOO_EARLY
        held = _share(marks(cases.take(answered), ranges_of(fills[answered])).held)
        rows.append([each.name, len(fills), held, is_clear.sum(), broken.sum(), (broken & (cases.truth <= 28)).sum()])
    heads = ["traffic", "cases", "range held", "called clear", "filled while clear", "within four weeks"]
    print(table(heads, rows), end="\n\n")


def _clean_growth() -> None:
    rows = []
    for compound, noise, known in itertools.product((False, True), (0, 0.01), (21, 42)):
        seeds = range(_SEEDS if noise else 1)
        errors = ([clean.error(step, known, 40, 0.01, noise, compound, seed) for seed in seeds] for step in _STEPS)
        cells = (_share(float(np.median(np.abs(each)))) for each in errors)
        rows.append(["compound" if compound else "steady", _share(noise), known, *cells])
    print(table(["growth", "noise", "days known", *map(format_duration, _STEPS)], rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.capacity", description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[3] / "shared", help="the outside data")
    sets = list(traffic(parser.parse_args().shared))
    _backtests(sets)
    _all_clears(sets)
    _clean_growth()


if __name__ == "__main__":
    main()
