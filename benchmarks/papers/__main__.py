"""Remake every result of docs/papers.md, as Markdown."""

import argparse
import importlib
from pathlib import Path

PARTS = {
    "changefinder": "benchmarks.papers.changefinder",
    "tcpd": "benchmarks.tcpd",
    "decomposition": "benchmarks.papers.decomposition",
    "trend": "benchmarks.papers.trend",
    "longmemory": "benchmarks.papers.longmemory",
    "kriging": "benchmarks.papers.kriging",
    "forecasting": "benchmarks.papers.forecasting",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[3] / "shared", help="the outside data")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {min(unknown)!r}: choose from {', '.join(PARTS)}")
    shared = arguments.shared if (arguments.shared / "data").is_dir() else None
    if shared is None:
        print(f"There are no data in {arguments.shared}, so only the simulations run.\n")
    for part in arguments.parts or PARTS:
        print(importlib.import_module(PARTS[part]).report(shared), flush=True)


if __name__ == "__main__":
    main()
