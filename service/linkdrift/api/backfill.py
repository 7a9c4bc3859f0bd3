"""Warming the service from old history: start, send the samples oldest first, finish."""

import asyncio
import secrets
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from linkdrift.api.access import WRITE
from linkdrift.api.backfill_slot import BackfillRun
from linkdrift.api.dependencies import Body, ContextDep, RuntimeDep, SettingsDep, Time
from linkdrift.engine.commands import Backfill, FinishBackfill, StartBackfill
from linkdrift.ingest import matrix
from linkdrift.ingest.mapper import Mapper
from linkdrift.ingest.targets import name_patterns
from linkdrift.model.batch import Kind
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError
from linkdrift.model.preview import PreviewWeek, by_week
from linkdrift.model.receipt import Receipt
from linkdrift.settings import Settings

router = APIRouter(tags=["backfill"], dependencies=[WRITE])


class BackfillStarted(BaseModel):
    id: str
    names: list[str] = Field(description="Regular expressions for the metric names that the service can map.")
    max_samples: int = Field(description="In one request.")
    max_bytes: int


class BackfillReceipt(BaseModel):
    samples: int
    ignored: int = Field(description="Samples of series that map to no link and state nothing.")
    accepted: int
    duplicate: int
    late: int
    rejected: dict[str, int] = Field(description="The number of samples, by reason.")


class BackfillFinished(BaseModel):
    series: int = Field(description="For which history was sent.")
    weeks: list[PreviewWeek] = Field(description="What the present settings would have sent in that history.")
    caveats: list[str] = Field(description="Why live counts may differ, in plain sentences.")


Id = Annotated[str, Query(description="From the answer that started the backfill.")]


@router.post("/api/v1/backfill")
async def start_backfill(
    context: ContextDep,
    runtime: RuntimeDep,
    settings: SettingsDep,
    label: Annotated[tuple[str, ...], Query(description="NAME=VALUE, for every series that lacks it.")] = (),
) -> BackfillStarted:
    """Begin a backfill, in place of any unfinished one. Live points go on as before."""
    if not all(each.find("=") > 0 for each in label):
        raise InputError("write a label as NAME=VALUE")
    labels = dict(each.split("=", 1) for each in label)
    run = BackfillRun(secrets.token_hex(8), Mapper(settings.mappings, settings.limits), labels)
    async with context.backfill.held(runtime, run.id):
        await runtime.submit(StartBackfill(wall_clock()))
        context.backfill.run = run
    limits = settings.limits
    return BackfillStarted(
        id=run.id, names=name_patterns(settings.mappings), max_samples=limits.rows, max_bytes=limits.body_bytes
    )


@router.post(
    "/api/v1/backfill/samples",
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": {"type": "object"}}}}},
)
async def send_backfill(
    context: ContextDep, runtime: RuntimeDep, id: Id, body: Body, after: Time = None
) -> BackfillReceipt:
    """The next stretch of time, for all series, as Prometheus answered it. Samples up to `after` are skipped."""
    async with context.backfill.held(runtime, id):
        run, now = context.backfill.find(id), wall_clock()
        decoded = await asyncio.to_thread(
            matrix.decode, body, now, run.mapper, -1 if after is None else after, run.labels
        )
        batch = decoded.batch
        receipt = decoded.receipt_for_request(
            Receipt() if batch.is_empty else await run.submit(runtime, Backfill(now, batch))
        )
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
async def finish_backfill(context: ContextDep, runtime: RuntimeDep, settings: SettingsDep, id: Id) -> BackfillFinished:
    """Put the models learned from the history in place of the live ones that have seen less."""
    async with context.backfill.held(runtime, id):
        run = context.backfill.find(id, may_be_finished=True)
        if not run.is_finished:
            await run.submit(runtime, FinishBackfill(wall_clock()))
            run.is_finished = True
    weeks = by_week(run.alarms.values(), *run.span) if run.span else []
    return BackfillFinished(series=len(run.series), weeks=weeks, caveats=_caveats(run, settings))


def _caveats(run: BackfillRun, settings: Settings) -> list[str]:
    caveats = ["The first week is partly warm-up, and silences are not applied."]
    if settings.cluster.nats:
        caveats.append(
            "In a cluster each partition is replayed alone, with its own share of warnings and with no cables: "
            "a fault may count once on each device that it touches."
        )
    if run.lost_an_answer:
        caveats.append("A request failed and was repeated, so some alarms may be missing.")
    return caveats


@router.delete("/api/v1/backfill", status_code=204)
async def cancel_backfill(context: ContextDep, runtime: RuntimeDep, id: Id) -> None:
    """Drop what a backfill has learned, and leave the live models as they are."""
    async with context.backfill.held(runtime, id):
        context.backfill.find(id)
        await context.backfill.drop(runtime)
