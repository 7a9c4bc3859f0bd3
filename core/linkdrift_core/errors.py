"""The one exception that bad input raises."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message is one plain line that names the cause."""
