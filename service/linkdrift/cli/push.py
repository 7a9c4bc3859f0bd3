"""`linkdrift push`: a file to a running service."""

from typing import Annotated

import msgspec
import typer

from linkdrift.cli.options import FileArgument, ReadOptions, TokenOption, UrlOption, reads_files
from linkdrift.cli.output import counted, note, progress, say
from linkdrift.ingest.files import read_measurements


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    url: UrlOption,
    token: TokenOption = None,
    prefix: Annotated[str, typer.Option(help="Put this before each link's name, as in core1/.")] = "",
) -> None:
    """Send a file to a running service, oldest point first."""
    from linkdrift.cli.remote import Remote
    from linkdrift.cli.sending import push

    with Remote(url, token) as service:
        measurements = read_measurements(file, reading)
        batch = msgspec.structs.replace(measurements.batch, links=[prefix + link for link in measurements.batch.links])
        with progress("Sending", len(batch)) as advance:
            tally = push(service, batch, advance)
    tally.report(measurements.notes)
    if reading.step:
        note("the service takes each series' step from its own settings, not from --step")
    if tally.late:
        note("late points are older than what the service already has of their series, and change nothing")
    say(f"Sent {counted(len(batch), 'point')} of {len(batch.links):,} series to {service.name}: {tally}.")
