"""What can go wrong that is not a bug. Each message is one plain line that names the cause."""

from linkdrift_core.errors import InputError

__all__ = ["InputError", "LimitError", "MigrationError", "NotFoundError", "UnavailableError"]


class LimitError(InputError):
    """Input past a stated limit."""


class NotFoundError(InputError):
    """No such link, alarm or silence."""


class UnavailableError(RuntimeError):
    """It cannot be done now, and the same request may succeed later."""


class MigrationError(InputError):
    """Stored state that is sound, and that this release cannot convert."""
