"""Silences. A maintenance window is a silence that starts later."""

import glob
import secrets
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from fastapi import APIRouter
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from linkdrift.api.access import ADMIN, READ
from linkdrift.api.alarms import find_alarm
from linkdrift.api.dependencies import Body, Paging, RuntimeDep, SettingsDep
from linkdrift.api.schemas import GivenTime, Json
from linkdrift.engine.commands import AddSilence, RemoveSilence, Silence
from linkdrift.model.alarm import Alarm
from linkdrift.model.clock import wall_clock
from linkdrift.model.config import Duration
from linkdrift.model.documents import TimeText
from linkdrift.model.errors import InputError, LimitError
from linkdrift.model.times import format_time

router = APIRouter(tags=["operations"])

MOST_PATTERNS = 1000
LONGEST_REQUEST = 1 << 20


class SilenceRequest(BaseModel):
    """Give `links` or `alarm`, and `end` or `duration`."""

    model_config = ConfigDict(extra="forbid")

    links: list[Annotated[str, Field(min_length=1)]] = Field(
        [], max_length=MOST_PATTERNS, description="Names, or shell patterns such as `core1/*`."
    )
    alarm: str | None = Field(None, description="An alarm's id, for its links, but not a failure's detours.")
    start: GivenTime | None = Field(None, description="Now, if left out.")
    end: GivenTime | None = None
    duration: Annotated[Duration, WithJsonSchema({"type": "string", "examples": ["2h"]})] | None = None
    comment: str = Field("", max_length=1000)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if bool(self.links) == bool(self.alarm):
            raise ValueError("give either links or alarm")
        if (self.end is None) == (self.duration is None):
            raise ValueError("give either end or duration")
        return self


@dataclass(frozen=True, slots=True)
class SilenceDocument:
    id: str
    links: list[str]
    start: TimeText
    end: TimeText
    comment: str
    state: Literal["pending", "active", "expired"]
    matched_links: Annotated[int | None, Field(description="How many known links it fitted when it was added.")]
    warning: Annotated[str | None, Field(description="Why it may not do what was meant.")]

    @classmethod
    def of(cls, silence: Silence, now: int) -> Self:
        warnings = ["It is already over."] * (silence.end <= now)
        warnings += ["It fitted no known link."] * (silence.matched_links == 0)
        return cls(
            id=silence.id,
            links=list(silence.links),
            start=format_time(silence.start),
            end=format_time(silence.end),
            comment=silence.comment,
            state="pending" if now < silence.start else "active" if now < silence.end else "expired",
            matched_links=silence.matched_links,
            warning=" ".join(warnings) or None,
        )


@dataclass(frozen=True, slots=True)
class Silences:
    silences: list[SilenceDocument]
    next_cursor: str | None


@router.get("/api/v1/silences", response_model=Silences, dependencies=[READ])
async def list_silences(runtime: RuntimeDep, paging: Paging) -> Json:
    """Silences, the earliest start first."""
    page, cursor = paging.cut(sorted(await runtime.silences(), key=lambda silence: (silence.start, silence.id)))
    return Json(Silences([SilenceDocument.of(silence, wall_clock()) for silence in page], cursor))


# FastAPI would read a declared body before the token is checked, and whatever its size.
_REQUEST_BODY = {"required": True, "content": {"application/json": {"schema": SilenceRequest.model_json_schema()}}}


@router.post(
    "/api/v1/silences",
    status_code=201,
    response_model=SilenceDocument,
    dependencies=[ADMIN],
    openapi_extra={"requestBody": _REQUEST_BODY},
)
async def add_silence(runtime: RuntimeDep, settings: SettingsDep, body: Body) -> Json:
    """For a time, these links notify nobody and teach the models nothing."""
    asked, now = _read(body), wall_clock()
    if any(len(pattern) > settings.limits.name_length for pattern in asked.links):
        raise LimitError(f"links: a name is longer than limits.name_length, {settings.limits.name_length}")
    if len(await runtime.silences()) >= settings.limits.silences:
        raise LimitError(f"there are already limits.silences, {settings.limits.silences}: delete some")
    links = _troubled_links(await find_alarm(runtime, asked.alarm)) if asked.alarm else tuple(asked.links)
    start = now if asked.start is None else asked.start
    end = start + (asked.duration or 0) if asked.end is None else asked.end
    if end <= start:
        raise InputError(f"end, {format_time(end)}, is not after start, {format_time(start)}")
    silence = Silence(secrets.token_hex(8), links, start, end, asked.comment, await runtime.count_links(links))
    await runtime.submit(AddSilence(now, silence))
    return Json(SilenceDocument.of(silence, now), 201)


@router.delete("/api/v1/silences/{id}", status_code=204, dependencies=[ADMIN])
async def remove_silence(runtime: RuntimeDep, id: str) -> None:
    """End a silence now."""
    await runtime.submit(RemoveSilence(wall_clock(), id))


def _troubled_links(alarm: Alarm) -> tuple[str, ...]:
    """As patterns. A detour is healthy, and if it fails too that must be told."""
    detours = set(alarm.detours)
    return tuple(glob.escape(link) for link in alarm.links if link not in detours)


def _read(body: bytes) -> SilenceRequest:
    if len(body) > LONGEST_REQUEST:
        raise LimitError(f"a silence is at most {LONGEST_REQUEST} bytes")
    try:
        return SilenceRequest.model_validate_json(body)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        raise RequestValidationError([fault | {"loc": ("body", *fault["loc"])}]) from None
