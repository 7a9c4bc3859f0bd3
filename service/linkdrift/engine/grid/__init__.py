"""Raw points in, rates on a time grid out. docs/counters.md states the rules."""

from linkdrift.engine.grid.placement import place
from linkdrift.engine.grid.state import ACCEPTED, DUPLICATE, FAULTS, GRID, LATE, REASONS
from linkdrift_core.detection.tables import INTERVAL

__all__ = ["ACCEPTED", "DUPLICATE", "FAULTS", "GRID", "INTERVAL", "LATE", "REASONS", "place"]
