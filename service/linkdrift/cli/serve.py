"""`linkdrift serve`"""

import os
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The settings, in TOML.")] = None,
    topology: Annotated[Path | None, typer.Option(metavar="FILE", help="A network's links, or its routing.")] = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="0 picks a free one.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where the state is kept.", show_default="linkdrift-data")
    ] = None,
    nats: Annotated[str | None, typer.Option(metavar="URL,...", help="Join the cluster on these brokers.")] = None,
) -> None:
    """Run the service."""
    # Before NumPy is loaded. With threads of OpenBLAS about, a checkpoint could not be written by a forked child.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from linkdrift.settings import load_settings

    flags = {"server": {"host": host, "port": port}, "storage": {"data_dir": data_dir}, "cluster": {"nats": nats}}
    settings = load_settings(config, topology, flags)

    from linkdrift.server.lifecycle import serve

    serve(settings)
