"""What an answer lacks, because a part of a cluster could not be reached. A single process never lacks anything."""

from contextvars import ContextVar

_gaps: ContextVar[set[str]] = ContextVar("gaps")


def begin_answer() -> None:
    _gaps.set(set())


def note_gap(part: str) -> None:
    _gaps.get(set()).add(part)


def gaps() -> list[str]:
    """The parts that are missing from what this request has read so far."""
    return sorted(_gaps.get(()), key=lambda part: (len(part), part))
