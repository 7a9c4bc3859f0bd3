"""Warming the service from old history: start, send the samples oldest first, finish."""

import asyncio
import secrets
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, Field

from linkdrift.api.access import WRITE
from linkdrift.api.dependencies import Body, RuntimeDep, SettingsDep, Time
from linkdrift.engine.commands import Backfill, FinishBackfill, StartBackfill
from linkdrift.ingest import matrix
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.targets import name_patterns
from linkdrift.model.batch import Kind
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError
from linkdrift.model.receipt import Receipt

router = APIRouter(tags=["backfill"], dependencies=[WRITE])

_UNKNOWN = (
    "this backfill is over, as another began or the service restarted: run it again "
    "(in a cluster, with one node's own address)"
)


class BackfillStarted(BaseModel):
    id: str
    names: list[str] = Field(description="Regular expressions for the metric names that the service can map.")
    max_samples: int = Field(description="In one request.")
    max_bytes: int


class BackfillReceipt(BaseModel):
    samples: int
    ignored: int = Field(description="Samples of series that map to no link.")
    accepted: int
    duplicate: int
    late: int
    rejected: dict[str, int] = Field(description="The number of samples, by reason.")


class BackfillFinished(BaseModel):
    series: int = Field(description="For which history was sent.")


@dataclass
class _Run:
    id: str
    mapper: Mapper  # its own, as an ifIndex may have had another name in the past
    labels: dict[str, str]
    series: set[tuple[str, str]] = field(default_factory=set)
    is_finished: bool = False


def _turn(request: Request) -> asyncio.Lock:
    """The engine has room for one backfill, so a check of its id and the command after it must not be parted."""
    if not hasattr(request.app.state, "backfill_turn"):
        request.app.state.backfill_turn = asyncio.Lock()
    return request.app.state.backfill_turn


def _run(request: Request, id: str, may_be_finished: bool = False) -> _Run:
    run: _Run | None = getattr(request.app.state, "backfill", None)
    if run is None or run.id != id or (run.is_finished and not may_be_finished):
        raise HTTPException(409, _UNKNOWN)
    return run


Id = Annotated[str, Query(description="From the answer that started the backfill.")]


@router.post("/api/v1/backfill")
async def start_backfill(
    request: Request,
    runtime: RuntimeDep,
    settings: SettingsDep,
    label: Annotated[tuple[str, ...], Query(description="NAME=VALUE, for every series that lacks it.")] = (),
) -> BackfillStarted:
    """Begin a backfill, in place of any unfinished one. Live points go on as before."""
    if not all(each.find("=") > 0 for each in label):
        raise InputError("write a label as NAME=VALUE")
    labels = dict(each.split("=", 1) for each in label)
    run = _Run(secrets.token_hex(8), Mapper(settings.mappings, settings.limits), labels)
    async with _turn(request):
        await runtime.submit(StartBackfill(wall_clock()))
        request.app.state.backfill = run
    limits = settings.limits
    return BackfillStarted(
        id=run.id, names=name_patterns(settings.mappings), max_samples=limits.rows, max_bytes=limits.body_bytes
    )


@router.post(
    "/api/v1/backfill/samples",
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": {"type": "object"}}}}},
)
async def send_backfill(
    request: Request, runtime: RuntimeDep, id: Id, body: Body, after: Time = None
) -> BackfillReceipt:
    """The next stretch of time, for all series, as Prometheus answered it. Samples up to `after` are skipped."""
    async with _turn(request):
        run, now = _run(request, id), wall_clock()
        decoded = await asyncio.to_thread(
            matrix.decode, body, now, run.mapper, -1 if after is None else after, run.labels
        )
        batch = decoded.batch
        receipt = decoded.account(await runtime.submit(Backfill(now, batch)) if len(batch) else Receipt())
        measured = np.unique(batch.points["series"][batch.points["kind"] < Kind.CAPACITY])
        run.series.update((batch.links[series], batch.metrics[series]) for series in measured.tolist())
    return BackfillReceipt(
        samples=decoded.size,
        ignored=decoded.ignored,
        accepted=receipt.accepted,
        duplicate=receipt.duplicate,
        late=receipt.late,
        rejected=receipt.reasons(),
    )


@router.post("/api/v1/backfill/finish")
async def finish_backfill(request: Request, runtime: RuntimeDep, id: Id) -> BackfillFinished:
    """Put the models learned from the history in place of the live ones that have seen less."""
    async with _turn(request):
        run = _run(request, id, may_be_finished=True)
        if not run.is_finished:
            await runtime.submit(FinishBackfill(wall_clock()))
            run.is_finished = True
    return BackfillFinished(series=len(run.series))


@router.delete("/api/v1/backfill", status_code=204)
async def cancel_backfill(request: Request, runtime: RuntimeDep, id: Id) -> None:
    """Drop what a backfill has learned, and leave the live models as they are."""
    async with _turn(request):
        _run(request, id)
        await runtime.submit(StartBackfill(wall_clock()))  # an empty second engine holds no memory
        request.app.state.backfill = None
