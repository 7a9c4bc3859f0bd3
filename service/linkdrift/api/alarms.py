"""Alarms: the list, one alarm, and what an operator does to one."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Query, Request
from msgspec.structs import asdict

from linkdrift.api.access import ADMIN, READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import (
    STARTED,
    ContextDep,
    LabelFilter,
    LinkFilter,
    MetricFilter,
    Page,
    Paging,
    RuntimeDep,
    Time,
)
from linkdrift.api.direct import prepare_read
from linkdrift.api.schemas import Json, Unreachable, check_order
from linkdrift.engine.commands import AcceptAsNormal, Acknowledge
from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.clock import wall_clock
from linkdrift.model.documents import AlarmDocument, Level, TimeText
from linkdrift.model.errors import InputError, NotFoundError
from linkdrift.model.ports import Role
from linkdrift.model.times import format_time
from linkdrift.runtime import AlarmFilter, Service
from linkdrift.runtime.partial import gaps
from linkdrift.settings import Severity

router = APIRouter(tags=["alarms"])

if TYPE_CHECKING:
    _CauseOrNone = str
    _RoleOrNone = str
else:
    _CauseOrNone = Literal[(*(cause.value for cause in Cause), "none")]
    _RoleOrNone = Literal[(*(role.value for role in Role), "none")]


@dataclass(frozen=True, slots=True)
class Alarms:
    alarms: list[AlarmDocument]
    next_cursor: str | None
    unreachable: Unreachable


@dataclass(frozen=True, slots=True)
class Milestone:
    time: TimeText
    level: Level
    cause: Cause | None
    acknowledged: bool
    silenced: bool


@dataclass(frozen=True, slots=True)
class Milestones:
    milestones: list[Milestone]


async def find_alarm(runtime: Service, id: str) -> Alarm:
    if alarm := await runtime.alarm(id):
        return alarm
    raise NotFoundError(f"no alarm has the id {id[:100]!r}")


@router.get("/api/v1/alarms", response_model=Alarms, dependencies=[READ, STARTED])
async def list_alarms(
    request: Request,
    context: ContextDep,
    paging: Paging,
    labels: LabelFilter,
    state: Literal["open", "resolved", "all"] = "open",
    link: LinkFilter = None,
    metric: MetricFilter = None,
    kind: str | None = None,
    severity: Severity | None = None,
    minor: Annotated[bool | None, Query(description="Only minor alarms, or none of them. By default both.")] = None,
    cause: Annotated[_CauseOrNone | None, Query(description="`none` for alarms whose cause is null.")] = None,
    start: Time = None,
    end: Time = None,
    role: Annotated[_RoleOrNone | None, Query(description="Of the culprit's port; `none` where it has none.")] = None,
    search: Annotated[
        str | None, Query(max_length=1024, description="Words in its links, alias, summary or cause, in any case.")
    ] = None,
) -> Json:
    """Alarms, the latest start first. `start` and `end` keep those that overlap that range."""
    check_order(start, end)
    wanted = AlarmFilter(
        state=state,
        link=link,
        labels=labels,
        metric=metric,
        kind=kind,
        severity=severity,
        minor=minor,
        cause=cause,
        role=role,
        search=search,
        start=start,
        end=end,
    )
    read = partial(_list, context, wanted, paging)
    prepare_read(request, read)  # pages and scripts ask for the same list again and again
    return await read()


async def _list(context: Context, wanted: AlarmFilter, paging: Page) -> Json:
    page, tools = await context.runtime.alarms(wanted, paging.limit, paging.cursor), context.settings.tools
    alarms = await context.free_hours.add_to(page.alarms)
    return await Json.of_many(
        len(alarms),
        lambda: Alarms([AlarmDocument.of(alarm, tools) for alarm in alarms], page.next_cursor, gaps()),
    )


@router.get("/api/v1/alarms/{id}", response_model=AlarmDocument, dependencies=[READ])
async def read_alarm(context: ContextDep, runtime: RuntimeDep, id: str) -> Json:
    """One alarm, open or ended."""
    (alarm,) = await context.free_hours.add_to([await find_alarm(runtime, id)])
    return Json(AlarmDocument.of(alarm, context.settings.tools))


@router.get("/api/v1/alarms/{id}/milestones", response_model=Milestones, dependencies=[READ])
async def list_milestones(runtime: RuntimeDep, id: str) -> Json:
    """Each change of the alarm's level, cause, acknowledgement or silence, by the service's clock."""
    await find_alarm(runtime, id)
    return Json(
        {"milestones": [asdict(each) | {"time": format_time(each.time)} for each in await runtime.milestones(id)]}
    )


@router.post("/api/v1/alarms/{id}/acknowledge", response_model=AlarmDocument, dependencies=[ADMIN])
async def acknowledge_alarm(context: ContextDep, runtime: RuntimeDep, id: str) -> Json:
    """Mark an open alarm as seen. It stays open."""
    return await _act(context, runtime, Acknowledge(wall_clock(), id))


@router.delete("/api/v1/alarms/{id}/acknowledge", response_model=AlarmDocument, dependencies=[ADMIN])
async def withdraw_acknowledgement(context: ContextDep, runtime: RuntimeDep, id: str) -> Json:
    """Mark an open alarm as not seen. That also happens by itself when it turns critical."""
    return await _act(context, runtime, Acknowledge(wall_clock(), id, withdraw=True))


@router.post("/api/v1/alarms/{id}/new-normal", response_model=AlarmDocument, dependencies=[ADMIN])
async def accept_as_normal(context: ContextDep, runtime: RuntimeDep, id: str) -> Json:
    """End an open alarm, and take its links' present level as their baseline."""
    return await _act(context, runtime, AcceptAsNormal(wall_clock(), id))


async def _act(context: Context, runtime: Service, command: Acknowledge | AcceptAsNormal) -> Json:
    if (await find_alarm(runtime, command.alarm)).end is not None:
        raise InputError(f"the alarm {command.alarm} has already ended")
    await runtime.submit(command)
    return await read_alarm(context, runtime, command.alarm)
