"""`linkdrift backup`."""

from pathlib import Path
from typing import Annotated

import typer

from linkdrift.model.errors import InputError


def command(
    target: Annotated[Path, typer.Argument(help="A new or empty folder for the copy.")],
    data_dir: Annotated[Path | None, typer.Option(help="The service's data folder.")] = None,
    config: Annotated[Path | None, typer.Option(help="The service's settings, to find its folder or brokers.")] = None,
    nats: Annotated[str | None, typer.Option(metavar="URL,...", help="A cluster's brokers.")] = None,
) -> None:
    """Copy the state of a service or a cluster, running or stopped."""
    from linkdrift.settings import load_settings
    from linkdrift.store.backup import back_up

    if data_dir and nats:
        raise InputError("give --data-dir for a single process or --nats for a cluster, not both")
    if data_dir is None:
        settings = load_settings(config, overrides={"cluster": {"nats": nats}})
        if settings.cluster.nats:
            from linkdrift.cluster import backup

            size = backup.back_up(settings.cluster, target)
            typer.echo(f"Backed up {size / 1e6:,.1f} MB. To restore, give the copy to `linkdrift restore`.")
            return
        data_dir = settings.storage.data_dir
    size = back_up(data_dir, target)
    typer.echo(f"Backed up {size / 1e6:,.1f} MB. To restore, give the copy to `linkdrift serve` as --data-dir.")
