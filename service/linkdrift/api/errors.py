"""Every refusal, in the shape that its sender reads and with the status that makes a sender retry or drop correctly."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from linkdrift.api.context import context_of
from linkdrift.ingest import otlp
from linkdrift.model.errors import InputError, LimitError, NotFoundError, UnavailableError

RETRY_AFTER_SECONDS = 1
FORESEEN = (HTTPException, RequestValidationError, InputError, UnavailableError)
_STATUSES = {NotFoundError: 404, LimitError: 413, InputError: 400, UnavailableError: 503}
# Spelled out, because Python's names for these change between versions.
_CODES = {400: "invalid", 413: "too_large", 422: "invalid", 503: "unavailable"}
_RPC_CODES = {401: 16, 403: 7, 404: 5, 405: 12, 408: 4, 413: 8, 500: 13, 503: 14}  # google.rpc.Code
_RPC_INVALID_ARGUMENT = 3
_INFLUX_V1_PATHS = ("/write", "/query")


class Refusal(BaseModel):
    code: str
    detail: str = Field(description="One line that names the cause.")
    message: str = Field(description="The same, where Influx clients look for it.")


def refuse(request: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, HTTPException):
        status, cause = error.status_code, str(error.detail)
        headers.update(error.headers or {})
    elif isinstance(error, RequestValidationError):
        status, cause = 422, _first_fault(error)
    else:
        status, cause = next(code for kind, code in _STATUSES.items() if isinstance(error, kind)), str(error)
    if request.scope["path"] != "/readyz":
        context_of(request).counters.refused(status)
    return refusal(request, status, cause, headers)


def failure(request: Request) -> Response:
    return refusal(request, 500, "the service failed: see its log", {})


def refusal(request: Request, status: int, cause: str, headers: dict[str, str]) -> Response:
    """Of the request, this needs the path and the headers only."""
    cause = cause.encode(errors="backslashreplace").decode()  # it may quote half of a surrogate pair
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers = headers | {"Retry-After": str(RETRY_AFTER_SECONDS)}
    if request.scope["path"] == "/v1/metrics":
        return _otlp_status(request, status, cause, headers)
    body = Refusal(code=_CODES.get(status) or HTTPStatus(status).name.lower(), detail=cause, message=cause).model_dump()
    if request.scope["path"] in _INFLUX_V1_PATHS:
        body["error"] = cause
    return JSONResponse(body, status, headers)


def _otlp_status(request: Request, status: int, cause: str, headers: dict[str, str]) -> Response:
    """A `google.rpc.Status`, encoded as the request was. A strict reader of its JSON takes no other key."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() == otlp.PROTOBUF:
        return Response(otlp.failure(cause), status, headers, otlp.PROTOBUF)
    return JSONResponse({"code": _RPC_CODES.get(status, _RPC_INVALID_ARGUMENT), "message": cause}, status, headers)


def _first_fault(error: RequestValidationError) -> str:
    fault = error.errors()[0]
    place = ".".join(str(part)[:80] for part in fault["loc"][1:]) or fault["loc"][0]
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}"


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return refuse(request, error)

    async def handle_unforeseen(request: Request, _: Exception) -> Response:
        return failure(request)

    for kind in FORESEEN:
        app.add_exception_handler(kind, handle)
    app.add_exception_handler(Exception, handle_unforeseen)  # Starlette still raises it again, for the log
