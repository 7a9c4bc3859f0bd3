"""A file through the service's own engine, for the commands that need one."""

from functools import partial
from pathlib import Path
from typing import Any

from linkdrift.analysis.replay import Replay, replay, topology_notes
from linkdrift.cli import receipts
from linkdrift.cli.output import note, progress
from linkdrift.ingest.files import ReadOptions, read_measurements
from linkdrift.ingest.files.spellings import config_spelled_as
from linkdrift.settings import load_settings


def replay_file(
    file: Path, reading: ReadOptions, config: Path | None, topology: Path | None, defaults: dict[str, Any], what: str
) -> Replay:
    """Says what was assumed and what was rejected. `defaults` override the settings', and `what` labels the bar."""
    settings = load_settings(config, topology, {"defaults": defaults})
    measurements = read_measurements(file, reading)
    # One engine sees the whole file, even if the settings are a cluster's.
    engine = config_spelled_as(settings.engine.model_copy(update={"is_partition": False}), measurements.batch.links)
    notes = measurements.notes + topology_notes(measurements.batch.links, engine)
    _load_kernels()
    result = replay(measurements, engine, partial(progress, what))
    receipts.report(measurements.batch, result.receipt, notes)
    return result


def _load_kernels() -> None:
    """Called once the file is read, so that a bad one is refused without waiting for numba to load."""
    from linkdrift.engine.engine import warm_up
    from linkdrift.server.compiling import announcing_compilation, sharing_compilation

    with announcing_compilation(note), sharing_compilation():
        warm_up()
