"""Run an offline method on each series of a file, so that one that fails stops no other."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from linkdrift.cli.output import figure, note, print_json, progress, write_csv
from linkdrift.ingest.files import Series
from linkdrift.model.errors import InputError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Outcomes(Generic[Result]):
    """In the file's order, each series with its result or with the reason why it has none."""

    every: list[tuple[Series, Result | InputError]]

    @property
    def done(self) -> list[tuple[Series, Result]]:
        return [(series, result) for series, result in self.every if not isinstance(result, InputError)]

    def print_json(self, entry: Callable[[Series, Result], dict[str, Any]]) -> None:
        entries = [
            {"link": series.link, "metric": series.metric, "unit": series.unit}
            | ({"error": str(result)} if isinstance(result, InputError) else entry(series, result))
            for series, result in self.every
        ]
        print_json({"series": entries})

    def write_csv(self, path: Path, rows_of: Callable[[Series, Result], Iterable[dict[str, Any]]]) -> None:
        """The rows of all series, with every column that any of them has."""
        rows = [
            {"link": series.link, "metric": series.metric, "unit": series.unit} | row
            for series, result in self.done
            for row in rows_of(series, result)
        ]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        write_csv(path, columns, (list(map(row.get, columns)) for row in rows))

    @contextmanager
    def panels(self, path: Path, most: int, rows: int, **layout: Any) -> Iterator[list[tuple[Series, Result, Any]]]:
        """A figure with `rows` rows of axes for each of the first `most` series."""
        shown = self.done[:most]
        if len(self.done) > most:
            note(f"the plot has the first {most} of {len(self.done)} series: choose others with --link")
        with figure(path, rows * len(shown), **layout) as axes:
            yield [(*pair, axes[rows * i : rows * (i + 1)]) for i, pair in enumerate(shown)]


def run_each(what: str, every: list[Series], method: Callable[[Series], Result]) -> Outcomes[Result]:
    """Failures are noted on standard error; if there is nothing else, the first is raised."""

    def attempt(series: Series) -> Result | InputError:
        try:
            return method(series)
        except InputError as error:
            return error

    outcomes: Outcomes[Result] = Outcomes([])
    # The kernels release the GIL, so threads use every core.
    with progress(what, len(every)) as advance, ThreadPoolExecutor(os.cpu_count()) as pool:
        for pair in zip(every, pool.map(attempt, every), strict=True):
            outcomes.every.append(pair)
            advance(1)
    failures = [f"{series.name}: {result}" for series, result in outcomes.every if isinstance(result, InputError)]
    if not outcomes.done:
        raise InputError(failures[0] + (f" (all {len(failures)} series failed)" if len(failures) > 1 else ""))
    for failure in failures:
        note(failure)
    return outcomes


def points_of(labels: list[Any], columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Columns of numbers as the rows of a JSON list, each with its `time`."""
    rows = zip(labels, *(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(("time", *columns), row, strict=True)) for row in rows]
