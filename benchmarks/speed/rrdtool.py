"""RRDtool's Holt-Winters, driven through one process in its pipe mode."""

import resource
import subprocess
from collections.abc import Iterable
from pathlib import Path

from benchmarks.speed.measuring import program

STEP = 300
DAY = 288  # steps, and the length of the season


class RoundRobin:
    """Files with a day of predictions each, and the four archives that RRDtool adds for them."""

    def __init__(self, folder: Path) -> None:
        self._command, self._folder = [program("rrdtool"), "-"], folder

    def create(self, files: int, series: int, kind: str, start: int) -> None:
        sources = " ".join(f"DS:s{number}:{kind}:{4 * STEP}:0:U" for number in range(series))
        archive = f"RRA:HWPREDICT:{DAY}:0.1:0.0035:{DAY}"
        self.run(f"create {file}.rrd --start {start} --step {STEP} {sources} {archive}" for file in range(files))

    def run(self, commands: Iterable[str]) -> float:
        """The CPU seconds that they take."""
        script, before = "\n".join(commands) + "\n", _children_seconds()
        done = subprocess.run(self._command, input=script, cwd=self._folder, capture_output=True, text=True, check=True)
        if "ERROR" in done.stdout:
            raise RuntimeError(f"rrdtool: {done.stdout[done.stdout.index('ERROR') :][:200]}")
        return _children_seconds() - before


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
