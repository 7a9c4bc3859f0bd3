"""Field types that requests and answers share."""

import asyncio
import math
import re
from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Self

import msgspec
from fastapi import Response
from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from linkdrift.model.errors import InputError
from linkdrift.model.local_time import from_moment
from linkdrift.model.times import SECOND, format_time

LAST_TIME = 32_503_680_000 * SECOND  # the year 3000, which any present time in milliseconds is far past
_QUICK_ITEMS = 200  # about two milliseconds of work


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def parse_time(value: Any) -> int:
    """Read RFC 3339 or Unix seconds."""
    text = str(value).strip()
    if re.fullmatch(r"\d{1,20}(\.\d{1,20})?", text, re.ASCII):
        time = round(float(text) * SECOND)
    else:
        try:
            # A query turns an offset's plus sign into a space, unless it was escaped.
            moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", text.upper()))
            time = from_moment(moment)
        except (ValueError, TypeError):
            raise InputError(f"{text[:40]!r} is not a time: write 2026-01-05T10:00:00Z, or Unix seconds") from None
    if not 0 <= time <= LAST_TIME:
        raise InputError(f"{text[:40]!r} is not between 1970 and 3000: Unix times are in seconds, not milliseconds")
    return time


def check_order(start: int | None, end: int | None) -> None:
    if start is not None and end is not None and end < start:
        raise InputError(f"end, {format_time(end)}, is before start, {format_time(start)}")


_RFC_3339 = {"type": "string", "format": "date-time"}

Timestamp = Annotated[int, PlainSerializer(format_time, return_type=str), WithJsonSchema(_RFC_3339)]
GivenTime = Annotated[int, BeforeValidator(parse_time), WithJsonSchema({"anyOf": [_RFC_3339, {"type": "number"}]})]
Unreachable = Annotated[list[str], Field(description="In a cluster, the parts that this answer lacks.")]
Number = Annotated[float | None, BeforeValidator(_finite)]


class Json(Response):
    """Dataclasses and plain data, without validation, which long lists cannot afford. NaN becomes null."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)

    @classmethod
    async def of_many(cls, items: int, build: Callable[[], Any]) -> Self:
        """A long list is built on another thread, so that other requests get their turns."""
        return cls(await asyncio.to_thread(build) if items > _QUICK_ITEMS else build())
