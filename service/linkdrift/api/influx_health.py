"""InfluxDB's health check. With `health-check-period` set, gnmic writes nothing until it has an answer."""

from contextlib import suppress

from fastapi import APIRouter
from fastapi.responses import JSONResponse

from linkdrift import __version__
from linkdrift.api.dependencies import ContextDep
from linkdrift.model.errors import UnavailableError

router = APIRouter(include_in_schema=False)


@router.api_route("/health", methods=["GET", "HEAD"])
async def check_influx_health(context: ContextDep) -> JSONResponse:
    is_ready = False
    with suppress(UnavailableError):
        is_ready = context.ready and (await context.runtime.health()).ready
    status, message = ("pass", "ready for writes") if is_ready else ("fail", "not ready for writes")
    health = {"name": "linkdrift", "status": status, "message": message, "checks": [], "version": __version__}
    return JSONResponse(health, 200 if is_ready else 503)
