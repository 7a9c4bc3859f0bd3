"""Serves the routes that take measurements without FastAPI's middleware, routing and dependencies.

Those cost several times as much as all else in a small write. The routes are still declared to FastAPI, which describes
them and refuses their other methods.
"""

from collections.abc import Awaitable, Callable

from fastapi import Request, Response
from starlette.types import Send

from linkdrift.api import errors
from linkdrift.api.access import WRITE_GUARD
from linkdrift.api.context import context_of
from linkdrift.api.dependencies import check_started, read_body
from linkdrift.api.headers import with_defaults
from linkdrift.runtime.partial import begin_answer

Handler = Callable[[Request, bytes], Awaitable[Response]]


async def serve_write(handler: Handler, request: Request, send: Send) -> None:
    begin_answer()
    try:
        response = await _handle(handler, request)
    except errors.FORESEEN as error:
        response = errors.refuse(request, error)
    except Exception:
        await _answer(errors.failure(request), send)
        raise  # for the log
    await _answer(response, send)


async def _handle(handler: Handler, request: Request) -> Response:
    """The dependencies `WRITE`, `STARTED` and `Body`, in that order."""
    context = context_of(request)
    WRITE_GUARD.check(request)
    check_started(context)
    body = await read_body(request)
    try:
        return await handler(request, body)
    finally:
        context.body_bytes -= len(body)


async def _answer(response: Response, send: Send) -> None:
    headers = with_defaults(response.raw_headers)
    await send({"type": "http.response.start", "status": response.status_code, "headers": headers})
    await send({"type": "http.response.body", "body": response.body})
