"""`linkdrift restore`."""

from pathlib import Path
from typing import Annotated

import typer

from linkdrift.model.errors import InputError


def command(
    source: Annotated[Path, typer.Argument(help="The folder that `linkdrift backup` made of a cluster.")],
    nats: Annotated[str | None, typer.Option(metavar="URL,...", help="The brokers to restore it into.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The settings that the nodes will have.")] = None,
) -> None:
    """Restore a cluster's backup into empty brokers, before any node is started."""
    from linkdrift.settings import load_settings

    cluster = load_settings(config, overrides={"cluster": {"nats": nats}}).cluster
    if not cluster.nats:
        raise InputError(
            "give the brokers' addresses with --nats, or as cluster.nats. "
            "A single process needs no restore: give its backup to `linkdrift serve` as --data-dir"
        )

    from linkdrift.cluster.restore import restore

    manifest = restore(source, cluster)
    typer.echo(
        f"Restored the backup of {manifest.taken}. "
        f'Start the nodes with cluster.name = "{cluster.name}" and cluster.partitions = {manifest.table.partitions}.'
    )
