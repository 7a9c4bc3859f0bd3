"""Resetting and deleting links, and reloading the settings."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from linkdrift.api.access import ADMIN
from linkdrift.api.dependencies import STARTED, ContextDep, Link, RuntimeDep
from linkdrift.engine.commands import DeleteLink, ResetLink
from linkdrift.model.clock import wall_clock

router = APIRouter(tags=["operations"], dependencies=[ADMIN])


@dataclass(frozen=True, slots=True)
class Reloaded:
    restart_needed: Annotated[list[str], Field(description="The changed keys that only a restart applies.")]


@router.post("/api/v1/links/reset", status_code=204)
async def reset_link(runtime: RuntimeDep, link: Link) -> None:
    """Learn a link anew. Its history stays."""
    await runtime.submit(ResetLink(wall_clock(), link))


@router.delete("/api/v1/links", status_code=204)
async def delete_link(runtime: RuntimeDep, link: Link) -> None:
    """Forget a link's models and history. It comes back if its points keep arriving."""
    await runtime.submit(DeleteLink(wall_clock(), link))


@router.post("/api/v1/reload", dependencies=[STARTED])
async def reload_settings(context: ContextDep) -> Reloaded:
    """Read the settings file again, as SIGHUP does. Bad settings change nothing."""
    return Reloaded(await context.reload())
