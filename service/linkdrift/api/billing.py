"""The 95th percentile of any links or ports, the billing groups, and the samples behind them."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query

from linkdrift.analysis.billing.bill import draw_up, samples_of
from linkdrift.analysis.billing.groups import terms_of
from linkdrift.analysis.billing.members import of_links, of_ports
from linkdrift.analysis.billing.terms import Span, Terms
from linkdrift.analysis.billing.usage import check_whole, read_usage
from linkdrift.api.access import READ
from linkdrift.api.dependencies import STARTED, ContextDep, Paging, RuntimeDep, SettingsDep, Time, check_span
from linkdrift.api.schemas import Json
from linkdrift.model.billing import Bill, Bills, Rule, Samples
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError, NotFoundError
from linkdrift.runtime import Service
from linkdrift.settings import BillingGroup, Settings

router = APIRouter(tags=["reports"], dependencies=[READ, STARTED])

Month = Annotated[str | None, Query(description="As `2026-01`: the billing month that begins in it.")]


async def _terms(
    runtime: RuntimeDep,
    settings: SettingsDep,
    link: Annotated[list[str] | None, Query(description="Exact names. They are summed as they are.")] = None,
    port: Annotated[list[str] | None, Query(description="Names or patterns, with no `:in` or `:out`.")] = None,
    group: Annotated[str | None, Query(description="One of `[[billing]]` in the settings.")] = None,
    rule: Annotated[Rule | None, Query(description="For the ports' in and out; `max` by default.")] = None,
    commit_bps: Annotated[float | None, Query(gt=0, le=1e30, description="By default the group's, or none.")] = None,
    start: Time = None,
    end: Time = None,
    month: Month = None,
) -> Terms:
    if sum(map(bool, (link, port, group))) != 1:
        raise InputError("give link, port or group, and only one of the three")
    if rule and not port:
        raise InputError("rule goes with port: links are summed as they are, and a group has its own")
    span = Span(start, end, month)
    if group:
        terms = await terms_of(runtime, settings, _group_named(group, settings), span)
    else:
        terms = await _terms_without_group(
            runtime, settings, link or port or [], (rule or "max") if port else None, span
        )
    check_span(terms.period.end - terms.period.start, settings)
    return terms._replace(commit_bps=commit_bps or terms.commit_bps)


def _group_named(name: str, settings: Settings) -> BillingGroup:
    if group := next((each for each in settings.billing if each.name == name), None):
        return group
    raise NotFoundError(f"no [[billing]] group in the settings is called {name[:100]!r}")


async def _terms_without_group(
    runtime: Service, settings: Settings, names: list[str], rule: Rule | None, span: Span
) -> Terms:
    members = await (of_ports(runtime, names, rule) if rule else of_links(runtime, names))
    check_whole()
    if members.unknown:
        what = "port {!r}" if rule else "link {!r} with the metric bytes; for both directions, give port"
        raise NotFoundError(f"there is no {what.format(members.unknown[0][:100])}")
    timezone, now = settings.defaults.timezone, wall_clock()
    return Terms(members, span.period(members.newest, now, 1, timezone), timezone, now, settings.storage.retention)


TermsDep = Annotated[Terms, Depends(_terms)]


@router.get("/api/v1/billing", response_model=Bill)
async def read_bill(runtime: RuntimeDep, terms: TermsDep) -> Json:
    """The 95th percentile of the five-minute samples that end after `start` and up to `end`.

    The period is by default the month that holds the newest point.
    """
    return Json(await draw_up(runtime, terms))


@router.get("/api/v1/billing/groups", response_model=Bills)
async def list_bills(
    context: ContextDep, runtime: RuntimeDep, settings: SettingsDep, paging: Paging, month: Month = None
) -> Json:
    """Each billing group's month, in the order of the settings."""
    if month is None:
        bills, cursor = paging.cut(await context.bills.to_date())
        return Json(Bills(list(bills), cursor))
    groups, cursor = paging.cut(settings.billing)
    terms = [await terms_of(runtime, settings, group, Span(month=month)) for group in groups]
    return Json(Bills([await draw_up(runtime, each) for each in terms], cursor))


@router.get("/api/v1/billing/samples", response_model=Samples)
async def list_samples(runtime: RuntimeDep, terms: TermsDep, paging: Paging) -> Json:
    """A bill's samples, oldest first, each stamped with its end. A missing one is null."""
    usage = await read_usage(runtime, terms.members, terms.period.start, terms.period.until)
    page, cursor = paging.cut(range(len(usage.total)))
    return await Json.of_many(len(page), lambda: Samples(samples_of(usage, terms.members.rule, page), cursor))
