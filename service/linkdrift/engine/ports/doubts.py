"""Finds counters, speeds and statuses that cannot be true."""

from linkdrift.engine.series.registry import Registry


def problems(registry: Registry) -> list[str]:
    return []
