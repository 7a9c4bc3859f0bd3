"""Run linkdrift and its peers side by side, and print the figures of docs/performance.md. For Linux."""

import argparse
import importlib
import os
import platform
import re
from dataclasses import replace
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.speed.measuring import SIZES, MissingPeerError, Row

# Each is a function of that name, in this module.
PARTS = {
    "changefinder": "kernels",
    "engine": "kernels",
    "exposition": "kernels",
    "drill": "drill",
    "ingest": "serving",
    "new": "serving",
    "small": "serving",
    "queries": "serving",
    "scale": "serving",
    "capacity": "capacity",
    "topology": "kernels",
    "detect": "commands",
    "startup": "commands",
    "history": "history",
}


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}, "
        f"at a load of {os.getloadavg()[0]:.1f}."
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--size", choices=SIZES, default="full", help="`tiny` only shows that the benchmark runs")
    parser.add_argument("--quick", dest="size", action="store_const", const="quick", help="a fifth of the series")
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[3] / "shared", help="the outside data")
    parser.add_argument("--release", type=Path, help="the source of an earlier release, for `drill` and `startup`")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {min(unknown)!r}: choose from {', '.join(PARTS)}")
    size = replace(SIZES[options.size], shared=options.shared, release=options.release)
    print(f"{size.series:,} series on {_machine()}")
    for part in options.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        try:
            rows = list(getattr(importlib.import_module(f"benchmarks.speed.{PARTS[part]}"), part)(size))
        except MissingPeerError as error:
            print(f"Skipped: {error}.")
        else:
            print(table(Row._fields, rows), flush=True)


if __name__ == "__main__":
    main()
