"""The latest score of each series."""

from dataclasses import dataclass
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import Field

from linkdrift.api.access import READ
from linkdrift.api.dependencies import LabelFilter, LinkFilter, MetricFilter, Paging, RuntimeDep
from linkdrift.api.schemas import Json, Unreachable
from linkdrift.engine.results import SeriesView
from linkdrift.model.documents import TimeText, name_labels
from linkdrift.model.times import SECOND, format_time
from linkdrift.runtime import SeriesFilter
from linkdrift.runtime.partial import gaps
from linkdrift_core.detection.catalog import DETECTOR_NAMES

router = APIRouter(tags=["scores"], dependencies=[READ])

Search = Annotated[str | None, Query(max_length=1024, description="Part of a link's name or alias, in any case.")]


@dataclass(frozen=True, slots=True)
class Score:
    link: str
    metric: str
    time: TimeText | None
    rate: Annotated[float | None, Field(description="Per second, like the band.")]
    expected: float | None
    lower: float | None
    upper: float | None
    score: Annotated[float | None, Field(description="Higher is stranger; null while warming.")]
    final: Annotated[bool, Field(description="False until the interval of the link's network closes.")]
    warming: bool
    points: Annotated[int, Field(description="The intervals taken in.")]
    detectors: dict[str, float | None]
    warm_up: Annotated[float, Field(description="From 0 to 1, when the last detector has joined.")]
    step_seconds: float | None
    capacity_bps: float | None
    hurst: float | None
    outlier_score: Annotated[float | None, Field(description="ChangeFinder's first stage: a log loss, in nats.")]
    change_score: Annotated[float | None, Field(description="Its second stage, in nats too.")]
    alias: str
    source: str
    network: Annotated[str, Field(description="Empty outside the configured networks.")]
    labels: Annotated[dict[str, str], Field(description="The device, interface and direction that the name gives.")]

    @classmethod
    def of(cls, series: SeriesView) -> Self:
        latest = dict(zip(series.latest.dtype.names, series.latest.item(), strict=True))
        return cls(
            link=series.link,
            metric=series.metric,
            time=format_time(latest["time"]) if latest["time"] > 0 else None,
            **{name: latest[name] for name in ("rate", "expected", "lower", "upper", "score", "hurst")},
            outlier_score=latest["outlier_score"],
            change_score=latest["change_score"],
            final=series.final,
            warming=series.warming,
            points=series.points,
            detectors={name: latest[name] for name in DETECTOR_NAMES},
            warm_up=series.warm_up,
            step_seconds=series.step and series.step / SECOND,
            capacity_bps=series.capacity_bps,
            alias=series.alias,
            source=series.source,
            network=series.network,
            labels=name_labels(series.link),
        )


@dataclass(frozen=True, slots=True)
class Scores:
    scores: list[Score]
    next_cursor: str | None
    unreachable: Unreachable


@router.get("/api/v1/scores", response_model=Scores)
async def list_scores(
    runtime: RuntimeDep,
    paging: Paging,
    labels: LabelFilter,
    link: LinkFilter = None,
    metric: MetricFilter = None,
    search: Search = None,
) -> Json:
    """The latest point of each series, highest score first."""
    wanted = SeriesFilter(link=link, metric=metric, search=search, labels=labels)
    found = await runtime.ranked(wanted, paging.offset, paging.limit + 1)
    cursor = str(paging.offset + paging.limit) if len(found) > paging.limit else None
    return await Json.of_many(len(found), lambda: Scores(list(map(Score.of, found[: paging.limit])), cursor, gaps()))
