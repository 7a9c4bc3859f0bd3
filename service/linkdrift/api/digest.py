"""What happened in a period."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse

from linkdrift.api.access import READ
from linkdrift.api.dependencies import DEFAULT_PAGE, LARGEST_PAGE, ContextDep, RuntimeDep, SettingsDep, Time
from linkdrift.api.periods import Last, period_of
from linkdrift.api.schemas import Json
from linkdrift.model.digest import Digest
from linkdrift.model.times import DAY

router = APIRouter(tags=["reports"], dependencies=[READ])


@router.get("/api/v1/digest", response_model=Digest, responses={200: {"content": {"text/plain": {}}}})
async def read_digest(
    context: ContextDep,
    runtime: RuntimeDep,
    settings: SettingsDep,
    start: Time = None,
    end: Time = None,
    last: Last = None,
    limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE, description="For each of its lists.")] = DEFAULT_PAGE,
    format: Annotated[Literal["json", "text", "csv"], Query(description="Text is fit for chat or mail.")] = "json",
) -> Response:
    """A period's incidents, anomalies, drifts and changes of wiring, and what needs attention now.

    The period is by default the 24 hours up to the newest point.
    """
    digest = await context.digests.of(*await period_of(runtime, settings, start, end, last, DAY), limit)
    return PlainTextResponse(digest.text) if format == "text" else Json(digest)
