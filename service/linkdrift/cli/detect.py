"""`linkdrift detect`: a file through the service's own engine."""

from pathlib import Path
from typing import Annotated

import typer

from linkdrift.cli.options import FileArgument, JsonOption, PlotOption, ReadOptions, reads_files
from linkdrift.cli.output import check_outputs
from linkdrift.ingest.files import read_measurements
from linkdrift.model.errors import InputError
from linkdrift.model.times import HOUR, SECOND, format_duration


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    topology: Annotated[
        Path | None, typer.Option(metavar="F", help="Links with their ends, or a routing matrix.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="F", help="The settings file.")] = None,
    scores: Annotated[Path | None, typer.Option(metavar="OUT", help="Write every score as CSV.")] = None,
    alarms: Annotated[Path | None, typer.Option(metavar="OUT", help="Write the alarms as CSV.")] = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Replay a file through the service's engine, and print the alarms."""
    from linkdrift.cli import replaying
    from linkdrift.settings import load_settings

    check_outputs([scores, alarms], plot, inputs=[file, topology, config])
    if reading.step and (reading.step > HOUR or reading.step % SECOND):
        raise InputError("--step is a whole number of seconds, from 1s to 1h")
    step = format_duration(reading.step) if reading.step else None
    settings = load_settings(config, topology, {"defaults": {"step": step}})
    replay = replaying.replay(read_measurements(file, reading), settings.engine)
    if scores:
        replaying.write_scores(scores, replay)
    if alarms:
        replaying.write_alarms(alarms, replay)
    if plot:
        from linkdrift.cli.replay_plot import draw

        draw(plot, replay)
    replaying.print_replay(replay, json)
