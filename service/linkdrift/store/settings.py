"""The `[storage]` table of the settings."""

from pathlib import Path

from pydantic import Field

from linkdrift.model.config import Duration, Section
from linkdrift.model.times import DAY, HOUR


class StorageSettings(Section):
    data_dir: Path = Path("linkdrift-data")
    retention: Duration = 90 * DAY  # of history and ended alarms, back from each series' own newest point
    checkpoint_interval: Duration = HOUR  # at most; a busy service takes them sooner, to keep recovery short
    queue_points: int = Field(4_000_000, ge=1)  # waiting for the writer; past either limit, writes get 503
    queue_commands: int = Field(10_000, ge=1)
