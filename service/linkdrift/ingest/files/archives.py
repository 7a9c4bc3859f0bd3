"""Choosing among the steps at which rrdtool and vnstat keep the same traffic."""

from collections.abc import Collection

from linkdrift.model.times import format_duration


def choose_step(steps: Collection[int], wanted: int | None) -> tuple[int, list[str]]:
    """The finest step, or the longest that fits into --step, as that reaches furthest back. Also a note."""
    step = max((step for step in steps if wanted and wanted % step == 0), default=min(steps))
    longer = ", ".join(format_duration(other) for other in sorted(steps) if other > step)
    note = f"the values of every {format_duration(step)} are read: a longer --step ({longer}) may reach further back"
    return step, [note] if longer else []
