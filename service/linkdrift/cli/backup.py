"""`linkdrift backup`."""

from pathlib import Path
from typing import Annotated

import typer

from linkdrift.model.errors import InputError


def command(
    target: Annotated[Path, typer.Argument(help="A new or empty folder for the copy.")],
    data_dir: Annotated[Path | None, typer.Option(help="The service's data folder.")] = None,
    config: Annotated[Path | None, typer.Option(help="The service's settings, to find its data folder.")] = None,
) -> None:
    """Copy the data folder of a running or stopped service. To restore, serve from the copy."""
    from linkdrift.settings import load_settings
    from linkdrift.store.backup import back_up

    if data_dir is None:
        settings = load_settings(config)
        if settings.cluster.nats:
            raise InputError("a cluster's state is on its brokers, not in a data folder: back up their streams")
        data_dir = settings.storage.data_dir
    size = back_up(data_dir, target)
    typer.echo(f"Backed up {size / 1e6:,.1f} MB. To restore, give the copy to `linkdrift serve` as --data-dir.")
