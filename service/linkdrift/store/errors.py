from linkdrift.model.errors import InputError, UnavailableError


class DamagedError(InputError):
    """Stored data that fails its checks."""


class StorageError(UnavailableError):
    """The disk refused a read or a write."""
