"""`linkdrift push`: a file to a running service."""

from typing import Annotated

import msgspec
import typer

from linkdrift.cli.options import FileArgument, ReadOptions, TokenOption, UrlOption, reads_files
from linkdrift.cli.output import note, progress, say
from linkdrift.cli.receipts import report, totals
from linkdrift.ingest.files import read_measurements
from linkdrift.model.text import counted


@reads_files
def command(
    file: FileArgument,
    reading: ReadOptions,
    url: UrlOption,
    token: TokenOption = None,
    prefix: Annotated[str, typer.Option(help="Put this before each link's name, as in core1/.")] = "",
) -> None:
    """Send a file to a running service, oldest point first."""
    from linkdrift.client.push import push
    from linkdrift.client.remote import Remote

    with Remote(url, token, note=note) as service:
        measurements = read_measurements(file, reading)
        batch = msgspec.structs.replace(measurements.batch, links=[prefix + link for link in measurements.batch.links])
        with progress("Sending", len(batch)) as advance:
            receipt = push(service, batch, advance)
    report(batch, receipt, measurements.notes)
    if reading.step:
        note("the service takes each series' step from its own settings, not from --step")
    if receipt.late:
        note("late points are older than what the service already has of their series, and change nothing")
    say(f"Sent {counted(len(batch), 'point')} of {len(batch.links):,} series to {service.name}: {totals(receipt)}.")
