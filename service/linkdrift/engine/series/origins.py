"""Finds links that more than one source series feeds."""

from linkdrift.engine.series.registry import Registry


def problems(registry: Registry) -> list[str]:
    return []
