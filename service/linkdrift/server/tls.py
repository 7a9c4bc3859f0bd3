"""The server's certificate, read with errors that name the file."""

import ssl
from pathlib import Path

from linkdrift.model.errors import InputError


def check_certificate(certificate: Path, key: Path | None) -> None:
    try:
        # With no password, a locked key would prompt for one.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        files = f"{certificate} and {key}" if key else certificate
        cause = "they are not a PEM certificate and its unlocked key" if isinstance(error, ssl.SSLError) else None
        raise InputError(f"server.tls_cert: cannot use {files}: {cause or error.strerror}") from None
