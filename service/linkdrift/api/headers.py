"""The headers of every answer."""

from collections.abc import Iterable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from linkdrift.runtime.partial import begin_answer, gaps

_DEFAULTS = {
    b"cache-control": b"no-store",
    b"content-security-policy": b"default-src 'none'; frame-ancestors 'none'",
    b"cross-origin-resource-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
}


def with_defaults(own: Iterable[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """A route that sets one of them itself keeps its own."""
    headers = list((_DEFAULTS | dict(own)).items())
    if missing := gaps():
        headers.append((b"linkdrift-unreachable", ", ".join(missing).encode()))
    return headers


class DefaultHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = with_defaults(message["headers"])
            await send(message)

        begin_answer()
        await self.app(scope, receive, send_with_headers)
