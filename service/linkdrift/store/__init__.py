"""What outlives the process: the log, checkpoints, history and alarms. docs/storage.md has the format."""

from linkdrift.store.settings import StorageSettings

__all__ = ["StorageSettings"]
