"""Links as sums of routed flows."""

from linkdrift_core.network.routing import Routes, route

__all__ = ["Routes", "route"]
