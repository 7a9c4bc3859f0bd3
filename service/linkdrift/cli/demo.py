"""`linkdrift demo`"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from linkdrift.analysis.estimates.model_file import write_model
from linkdrift.cli.output import note
from linkdrift.cli.simulate.report import write_topology
from linkdrift.model.times import format_duration


def command(
    port: Annotated[int | None, typer.Option(help="0 picks a free one.", show_default="8000")] = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
) -> None:
    """Run the service on a simulated backbone, already warm, with incidents arriving. It keeps nothing."""
    note("simulating two weeks of a backbone; the address follows when they have been learned, and Ctrl-C stops it")
    from linkdrift.model.clock import wall_clock
    from linkdrift.server.demo import STEP, Demo
    from linkdrift.server.lifecycle import serve
    from linkdrift.settings import load_settings

    demo = Demo(wall_clock())
    with tempfile.TemporaryDirectory(prefix="linkdrift-demo-") as name:
        folder, model = Path(name), demo.model()
        files = {"topology": folder / "backbone.csv", "model_file": folder / "backbone.json"}
        write_topology(files["topology"], model.topology)
        write_model(files["model_file"], model)
        overrides = {
            "server": {"host": host, "port": port, "log_format": "text"},
            "storage": {"data_dir": folder / "data"},
            "defaults": {"step": format_duration(STEP)},
            "networks": [{"name": "backbone", **files}],
            # Whatever the environment says, made-up alarms must page nobody.
            "notify": {"alertmanagers": [], "webhooks": []},
        }
        serve(load_settings(overrides=overrides), demo.catch_up, demo.follow)
