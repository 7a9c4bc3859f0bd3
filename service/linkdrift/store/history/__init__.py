"""Every final point of every series: recent ones in memory, the rest in blocks on disk."""

from linkdrift.store.history.history import History

__all__ = ["History"]
