"""The authorities that a client trusts, read with errors that name the file."""

import ssl
from pathlib import Path

from linkdrift.model.errors import InputError


def client_context(ca_file: Path | None) -> ssl.SSLContext | bool:
    """What httpx takes as `verify`."""
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else True
    except OSError as error:
        raise InputError(f"ca_file: cannot read a PEM certificate from {ca_file}: {error.strerror}") from None
