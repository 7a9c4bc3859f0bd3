"""One shape for every refusal, with the status that makes a sender retry or drop correctly."""

from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from linkdrift.api.context import context_of
from linkdrift.model.errors import InputError, LimitError, NotFoundError, UnavailableError

RETRY_AFTER_SECONDS = 1
_STATUSES = {NotFoundError: 404, LimitError: 413, InputError: 400, UnavailableError: 503}
# Spelled out, because Python's names for these change between versions.
_CODES = {400: "invalid", 413: "too_large", 422: "invalid", 503: "unavailable"}


class Refusal(BaseModel):
    code: str
    detail: str = Field(description="One line that names the cause.")
    message: str = Field(description="The same, where Influx clients look for it.")


def refuse(request: Request, error: Exception) -> JSONResponse:
    headers: dict[str, str] = {}
    if isinstance(error, HTTPException):
        status, cause = error.status_code, str(error.detail)
        headers.update(error.headers or {})
    elif isinstance(error, RequestValidationError):
        status, cause = 422, _first_fault(error)
    else:
        status, cause = next(code for kind, code in _STATUSES.items() if isinstance(error, kind)), str(error)
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers["Retry-After"] = str(RETRY_AFTER_SECONDS)
    if request.scope["path"] != "/readyz":
        context_of(request).counters.refused(status)
    cause = cause.encode(errors="backslashreplace").decode()  # it may quote half of a surrogate pair
    refusal = Refusal(code=_CODES.get(status) or HTTPStatus(status).name.lower(), detail=cause, message=cause)
    return JSONResponse(refusal.model_dump(), status, headers)


def _first_fault(error: RequestValidationError) -> str:
    fault = error.errors()[0]
    place = ".".join(str(part)[:80] for part in fault["loc"][1:]) or fault["loc"][0]
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}"


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> JSONResponse:
        return refuse(request, error)

    for kind in (HTTPException, RequestValidationError, InputError, UnavailableError):
        app.add_exception_handler(kind, handle)
