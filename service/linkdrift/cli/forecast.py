"""`linkdrift forecast`: the next hours or months of each series, and when each link will fill."""

from datetime import datetime
from operator import attrgetter
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
import typer

from linkdrift.analysis.forecasting import (
    ForecastModel,
    ForecastRequest,
    Outlook,
    capacity_of,
    check_saturation,
    forecast_series,
    parse_capacity,
    parse_horizon,
)
from linkdrift.cli.each_series import Outcomes, run_each
from linkdrift.cli.options import CsvOption, FileArgument, JsonOption, PlotOption, ReadOptions, load_series, reads_files
from linkdrift.cli.output import check_outputs, note, plot_axis, print_table, say
from linkdrift.ingest.files import Series, read_topology
from linkdrift.ingest.files.spellings import topology_spelled_as
from linkdrift.ingest.files.topology import capacity_notes
from linkdrift.model.batch import Kind
from linkdrift.model.config import Topology, Tuning
from linkdrift.model.errors import InputError
from linkdrift.model.times import SECOND, WEEK, format_duration
from linkdrift.model.wording import format_rate

_SATURATION = Tuning.model_fields["saturation"].default
_TABLE_ROWS = 24
_MOST_PLOTTED = 8
_HORIZONS_PLOTTED = 6  # of history, before the forecast


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    horizon: Annotated[str, typer.Option(metavar="TIME", help="How far ahead, as in 30m, 12h or 90d.")] = "12h",
    model: Annotated[ForecastModel, typer.Option(help="A combination, or one model.", case_sensitive=False)] = "auto",
    coverage: Annotated[float, typer.Option(help="The share of points that the interval should hold.")] = 0.95,
    capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="Say when each link fills: 10G, 400Mbit/s, 1e9 (bit/s).")
    ] = None,
    topology: Annotated[Path | None, typer.Option(metavar="FILE", help="Take each link's capacity from here.")] = None,
    saturation: Annotated[float, typer.Option(help="The share of capacity that counts as full.")] = _SATURATION,
    json: JsonOption = False,
    csv: CsvOption = None,
    plot: PlotOption = None,
) -> None:
    """Forecast each series with an interval, and say when a link will fill."""
    check_outputs([csv], plot, [file, topology])
    ahead = parse_horizon(horizon)
    if not 0.5 <= coverage <= 0.999:
        raise InputError("--coverage must be from 0.5 to 0.999")
    check_saturation(saturation)
    given = None if capacity is None else parse_capacity(capacity)
    network = read_topology(topology) if topology else Topology()
    every = load_series(file, reading)
    listed = {edge.link: edge.capacity_bps for edge in topology_spelled_as(network, [s.link for s in every]).edges}
    for line in capacity_notes(network):
        note(line)

    def fit(series: Series) -> Outlook:
        limit = capacity_of(series, listed.get(series.link), given)
        return forecast_series(
            series, ForecastRequest(ahead, model, coverage, reading.timezone or "UTC", limit and limit * saturation)
        )

    if given and not any(capacity_of(series, None, given) for series in every):
        raise InputError("--capacity fits no series here: bits and bytes are for traffic, and pps for packets")
    outcomes = run_each("Forecasting", every, fit)
    if json:
        outcomes.print_json(lambda _, outlook: vars(outlook))
    else:
        for series, outlook in outcomes.done:
            _describe(series, outlook, saturation)
    if csv:
        outcomes.write_csv(csv, lambda _, outlook: msgspec.to_builtins(outlook.points))
    if plot:
        _draw(plot, outcomes, ahead)


def _unit(series: Series) -> str:
    interval = format_duration(series.step or 0) if series.kind == Kind.DELTA else "second"
    return f"{series.unit or series.metric} per {interval}"


def _describe(series: Series, outlook: Outlook, saturation: float) -> None:
    points = outlook.points
    stride = -(-len(points) // _TABLE_ROWS)
    title = f"{series.name}, in {_unit(series)}, with a {100 * outlook.coverage:g} % interval"
    headers = ("time", "expected", "lower", "upper")
    print_table(headers, map(attrgetter(*headers), points[::-stride][::-1]), title)
    if stride > 1:
        say(f"One point in {stride} is shown; --json has them all.")
    peak = max(points, key=attrgetter("expected"))
    say(f"Peak: {format_rate(peak.expected * series.to_rate, series.metric)} at {peak.time}")
    if outlook.fill:
        threshold = format_rate(outlook.fill.threshold * series.to_rate, series.metric)
        say(f"Full ({threshold}, {100 * saturation:g} % of capacity): {outlook.fill.summary}")
    say(f"Model: {outlook.model}")
    for component, weight in outlook.components.items():
        say(f"  {weight:5.2f} × {component}")
    for line in outlook.notes:
        say(f"Note: {line}")
    say()


def _draw(path: Path, outcomes: Outcomes[Outlook], horizon: int) -> None:
    with outcomes.panels(path, _MOST_PLOTTED, 1, height=3) as panels:
        for series, outlook, ((axes,),) in panels:
            recent = series.axis >= series.axis[-1] - max(_HORIZONS_PLOTTED * horizon, min(WEEK, 16 * horizon))
            axes.plot(plot_axis(series)[recent], series.values[recent], linewidth=0.6, label="measured")
            times = plot_axis([datetime.fromisoformat(point.time).timestamp() * SECOND for point in outlook.points])
            expected, lower, upper = np.array([(each.expected, each.lower, each.upper) for each in outlook.points]).T
            band = f"{100 * outlook.coverage:g} % interval"
            axes.fill_between(times, lower, upper, color="C1", alpha=0.25, linewidth=0, label=band)
            axes.plot(times, expected, color="C1", linewidth=1, label="forecast")
            if outlook.fill:
                axes.axhline(outlook.fill.threshold, color="C3", linestyle="--", linewidth=0.8, label="full")
            axes.set(title=series.name, ylabel=_unit(series))
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
