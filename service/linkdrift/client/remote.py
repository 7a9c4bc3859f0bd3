"""Talking to a server: tokens, retries, and failures in one plain line."""

import ssl
import time
from collections.abc import Callable
from typing import Any, Self

import httpx
import msgspec

from linkdrift import __version__
from linkdrift.model.errors import InputError, UnavailableError

# A service that restarts may compile and replay for minutes.
_RETRY_SECONDS = 300.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_QUIET_SECONDS = 3.0  # shorter waits are not worth a line
_TIMEOUT = httpx.Timeout(150, connect=10)  # longer than Prometheus gives a query
_TRY_AGAIN = (408, 429, 502, 503, 504)


class RefusedError(InputError):
    """A request that will never succeed as it is."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Remote:
    """A server. Messages name the flags that gave its address and its token, and `note` is told of a long wait."""

    def __init__(
        self,
        url: str,
        token: str | None,
        url_flag: str = "--url",
        token_flag: str = "--token",
        note: Callable[[str], None] = lambda line: None,
    ) -> None:
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
            usable = address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16
        except (httpx.InvalidURL, ValueError):
            usable = False
        if not usable or address.query:
            raise InputError(f"{url_flag} is not an address: write it as http://127.0.0.1:8000")
        headers = {"User-Agent": f"linkdrift/{__version__}"}
        if token := (token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError(f"{token_flag} has a character that no token can have")
            headers["Authorization"] = f"Bearer {token}"
        self.name = str(address.copy_with(userinfo=b"")).rstrip("/")  # without a password
        self._note = note
        self._flags, self._has_answered = (url_flag, token_flag), False
        self._client = httpx.Client(base_url=address, headers=headers, timeout=_TIMEOUT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def ask(
        self,
        method: str,
        path: str,
        answer: Any = Any,
        final: str = "",
        patience: float = _RETRY_SECONDS,
        **request: Any,
    ) -> Any:
        """The JSON answer, as the type `answer`. A failure that contains `final` is not tried again."""
        started, pause, has_noted = time.monotonic(), _FIRST_PAUSE, False
        while True:
            retry_after = ""
            try:
                response = self._client.request(method, path, **request)
            except (httpx.RequestError, ssl.SSLError, UnicodeError) as error:
                cause = str(error) or type(error).__name__
                if not self._has_answered:
                    raise UnavailableError(f"cannot reach {self.name} ({cause}): check {self._flags[0]}") from None
            else:
                self._has_answered = True
                cause = "" if response.is_success else f"{response.status_code}, {_reason(response)}"
                if response.status_code not in _TRY_AGAIN or (final and final in cause):
                    return self._read(response, answer, cause)
                retry_after = response.headers.get("Retry-After", "")
            waited = time.monotonic() - started
            if waited >= patience:
                raise UnavailableError(f"gave up on {self.name} after {waited:.0f} s: {cause}")
            if waited > _QUIET_SECONDS and not has_noted:
                self._note(f"waiting for {self.name}: {cause}")
                has_noted = True
            time.sleep(min(max(pause, float(retry_after) if retry_after.isdecimal() else 0), _LONGEST_PAUSE))
            pause *= 2

    def _read(self, response: httpx.Response, answer: Any, cause: str) -> Any:
        status = response.status_code
        if response.is_success:
            try:
                return msgspec.json.decode(response.content or b"null", type=answer)
            except (msgspec.DecodeError, UnicodeError):
                raise InputError(
                    f"{self.name} answered, but as another kind of server: check {self._flags[0]}"
                ) from None
        if status >= 500 and status not in _TRY_AGAIN:
            raise UnavailableError(f"{self.name} failed: {cause}")
        if status in (401, 403):
            cause += f" (see {self._flags[1]})"
        elif response.is_redirect:
            cause += f", to {response.headers.get('Location', '')[:200]} (see {self._flags[0]})"
        elif status in (404, 405):
            cause += f" (see {self._flags[0]})"
        raise RefusedError(f"{self.name} answered {cause}", status)


def _reason(response: httpx.Response) -> str:
    try:
        document = response.json()
        return str(document.get("detail") or document["error"])[:300]
    except (ValueError, KeyError, AttributeError):
        return response.reason_phrase
