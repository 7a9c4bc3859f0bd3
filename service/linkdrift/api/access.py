"""Who may write, read and administer.

A request with a token is judged by the token. One without is served only where no token is asked for, and only if it
cannot have come from another site's page in the operator's browser.
"""

import base64
import functools
import hashlib
import hmac
import ipaddress
from typing import Literal
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer
from pydantic import SecretStr

from linkdrift.api.context import context_of
from linkdrift.model.config import matches
from linkdrift.settings import ServerSettings, Settings

Right = Literal["read", "write", "admin"]
RIGHTS: tuple[Right, ...] = ("read", "write", "admin")


def needs_token(right: Right, settings: Settings) -> bool:
    auth = settings.auth
    if right == "read" and not auth.read_tokens:
        return not (settings.server.on_loopback or auth.allow_unauthenticated)
    return auth.has_tokens


def rights_of(request: HTTPConnection) -> list[Right]:
    settings = context_of(request).settings
    return [right for right in RIGHTS if not needs_token(right, settings) or _holds(request, right, settings)]


def _credentials(request: HTTPConnection) -> tuple[str, bytes]:
    """The scheme and the token, from `Bearer T`, Influx's `Token T`, or basic authentication's password."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    scheme, token = scheme.lower(), value.strip().encode("latin-1")
    if scheme == "basic":
        try:
            return scheme, base64.b64decode(token).partition(b":")[2]
        except ValueError:
            return scheme, b""
    return scheme, token if scheme in ("bearer", "token") else b""


def _among(token: bytes, known: tuple[SecretStr, ...]) -> bool:
    # Digests hide the tokens' lengths, and the sum hides which one matched.
    digest = hashlib.sha256(token).digest()
    digests = (hashlib.sha256(each.get_secret_value().encode()).digest() for each in known)
    return sum(hmac.compare_digest(digest, each) for each in digests) > 0


def _holds(request: HTTPConnection, right: Right, settings: Settings) -> bool:
    known = getattr(settings.auth, f"{right}_tokens") + settings.auth.admin_tokens
    return bool(known) and _among(_credentials(request)[1], known)


def _is_own_name(host: str, server: ServerSettings) -> bool:
    """An address cannot be rebound to another machine; a name can, so it must be a known one."""
    own = ("localhost", server.host, (server.public_url and server.public_url.host) or "", *server.allowed_hosts)
    return _is_address_or_among(host, own)


@functools.lru_cache(maxsize=16)
def _is_address_or_among(host: str, own: tuple[str, ...]) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "localhost").rstrip(".")
    except ValueError:
        return False
    if matches(name, tuple(each.lower() for each in own)):
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _is_cross_site(request: HTTPConnection, server: ServerSettings) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    # Browsers send that header only to HTTPS and loopback.
    origin = request.headers.get("origin")
    if origin is None or (server.public_url and str(server.public_url).startswith(f"{origin}/")):
        return False
    return origin.partition("://")[2].lower() != request.headers.get("host", "").lower() or origin == "null"


def _refuse_token(request: HTTPConnection, right: Right, settings: Settings) -> HTTPException:
    wanted = f"this needs one of auth.{right}_tokens"
    if any(_holds(request, other, settings) for other in RIGHTS):
        return HTTPException(403, f"the token does not allow it: {wanted}")
    cause = "the token is not known" if _credentials(request)[1] else "no token was sent (Authorization: Bearer TOKEN)"
    return HTTPException(401, f"{cause}: {wanted}", {"WWW-Authenticate": "Bearer"})


class Guard(HTTPBearer):
    """A route's dependency. As an `HTTPBearer` it also appears in OpenAPI."""

    def __init__(self, right: Right) -> None:
        super().__init__(scheme_name=right, description=f"One of `auth.{right}_tokens`, where tokens are set.")
        self.right = right

    async def __call__(self, request: HTTPConnection) -> None:
        self.check(request)

    def check(self, request: HTTPConnection) -> None:
        settings = context_of(request).settings
        if _holds(request, self.right, settings):
            if _credentials(request)[0] != "basic":  # the one kind that a browser adds by itself
                return
        elif needs_token(self.right, settings):
            raise _refuse_token(request, self.right, settings)
        elif not _is_own_name(host := request.headers.get("host", ""), settings.server):
            raise HTTPException(403, f"the host {host[:100]!r} is not one of server.allowed_hosts")
        if _is_cross_site(request, settings.server):
            raise HTTPException(403, "requests from another site's page are refused")


READ_GUARD, WRITE_GUARD = Guard("read"), Guard("write")
READ = Depends(READ_GUARD)
WRITE = Depends(WRITE_GUARD)
ADMIN = Depends(Guard("admin"))
