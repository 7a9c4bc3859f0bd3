"""`linkdrift detect`: a file through the service's own engine."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from linkdrift.cli import receipts
from linkdrift.cli.options import FileArgument, JsonOption, PlotOption, ReadOptions, reads_files
from linkdrift.cli.output import check_outputs, note, progress
from linkdrift.ingest.files import read_measurements
from linkdrift.ingest.files.spellings import config_spelled_as
from linkdrift.model.errors import InputError
from linkdrift.model.times import HOUR, SECOND, format_duration


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    topology: Annotated[
        Path | None, typer.Option(metavar="F", help="Links with their ends, a routing matrix, or GraphML.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="F", help="The settings file.")] = None,
    scores: Annotated[Path | None, typer.Option(metavar="OUT", help="Write every score as CSV.")] = None,
    alarms: Annotated[Path | None, typer.Option(metavar="OUT", help="Write the alarms as CSV.")] = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Replay a file through the service's engine, and print the alarms."""
    from linkdrift.analysis.replay import replay, topology_notes
    from linkdrift.cli.detect.report import print_replay, write_alarms, write_scores
    from linkdrift.settings import load_settings

    check_outputs([scores, alarms], plot, inputs=[file, topology, config])
    if reading.step and (reading.step > HOUR or reading.step % SECOND):
        raise InputError("--step is a whole number of seconds, from 1s to 1h")
    step = format_duration(reading.step) if reading.step else None
    settings = load_settings(config, topology, {"defaults": {"step": step}})
    measurements = read_measurements(file, reading)
    # One engine sees the whole file, even if the settings are a cluster's.
    engine = config_spelled_as(settings.engine.model_copy(update={"is_partition": False}), measurements.batch.links)
    notes = measurements.notes + topology_notes(measurements.batch.links, engine)
    _load_kernels()
    result = replay(measurements, engine, partial(progress, "Detecting"))
    receipts.report(measurements.batch, result.receipt, notes)
    if scores:
        write_scores(scores, result)
    if alarms:
        write_alarms(alarms, result)
    if plot:
        from linkdrift.cli.detect.plot import draw

        draw(plot, result)
    print_replay(result, json)


def _load_kernels() -> None:
    """Called once the file is read, so that a bad one is refused without waiting for numba to load."""
    from linkdrift.engine.engine import warm_up
    from linkdrift.server.compiling import announcing_compilation

    with announcing_compilation(note):
        warm_up()
