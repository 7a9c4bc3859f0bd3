"""`linkdrift decompose`: a link's trend, week, day and short-term part, and a profile to match."""

from typing import Annotated, Literal

import typer

from linkdrift.cli.each_series import run_each
from linkdrift.cli.options import CsvOption, FileArgument, JsonOption, PlotOption, ReadOptions, load_series, reads_files
from linkdrift.cli.output import check_outputs
from linkdrift.model.errors import InputError


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    holidays: Annotated[
        str | None, typer.Option(metavar="COUNTRY", help="Count its public holidays as Sundays: JP, DE-BY, ...")
    ] = None,
    box_cox: Annotated[
        str | None, typer.Option(metavar="POWER", help="From 0 (the logarithm; the default) to 1 (none), or auto.")
    ] = None,
    model: Annotated[
        list[str] | None, typer.Option(help="Fit only this one, such as 'T(1)+D+s+c(2)'; may be repeated.")
    ] = None,
    json: JsonOption = False,
    csv: CsvOption = None,
    plot: PlotOption = None,
) -> None:
    """Split hourly traffic into trend, day of week, time of day and an AR part. Days follow --timezone."""
    from linkdrift.analysis.decomposition import Decomposer
    from linkdrift.cli.decompose.report import describe, draw, entry

    check_outputs([csv], plot, [file])
    decomposer = Decomposer(reading.timezone or "UTC", holidays, _power(box_cox), model)
    outcomes = run_each("Fitting", load_series(file, reading), decomposer.analyse)
    if json:
        outcomes.print_json(entry)
    else:
        describe(outcomes.done)
    if csv:
        outcomes.write_csv(csv, lambda *pair: entry(*pair)["points"])
    if plot:
        draw(plot, outcomes)


def _power(text: str | None) -> float | Literal["auto"] | None:
    if text is None:
        return None
    if text == "auto":
        return "auto"
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--box-cox takes a power from 0 to 1, or auto, not {text[:40]!r}") from None
