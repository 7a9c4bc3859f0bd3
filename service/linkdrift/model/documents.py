"""An alarm as the outside world sees it: the same in the API, the event stream and a webhook."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import Field

from linkdrift.model.alarm import Alarm
from linkdrift.model.names import labels_of
from linkdrift.model.times import format_time

TimeText = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


def name_labels(link: str) -> dict[str, str]:
    """Those of `device`, `interface` and `direction` that the name gives."""
    return {key: value for key, value in labels_of(link)._asdict().items() if value}


def alarm_url(page: str, alarm: Alarm) -> str:
    return f"{page}/#/alarm/{quote(alarm.id, safe='')}"


def fires(alarm: Alarm) -> bool:
    """Whether anyone should be hearing of it."""
    return alarm.end is None and not (alarm.silenced or alarm.backfilled)


@dataclass(frozen=True, slots=True)
class SuspectFlow:
    flow: str
    change: Annotated[float | None, Field(description="Per second; negative where the flow shrank.")]
    score: float | None


@dataclass(frozen=True, slots=True)
class AlarmDocument:
    id: str
    start: TimeText
    end: TimeText | None
    end_reason: str | None
    recovered: Annotated[
        TimeText | None, Field(description="Since when its traffic has been back; it is held open a while to be sure.")
    ]
    kind: str
    cause: Annotated[str | None, Field(description="Null where the counters do not say.")]
    severity: Literal["warning", "critical"]
    links: Annotated[list[str], Field(description="The likeliest culprit first.")]
    flow: Annotated[str | None, Field(description="The most likely guilty flow.")]
    score: Annotated[float | None, Field(description="The highest so far.")]
    summary: str
    metric: str
    alias: str
    role: Annotated[str | None, Field(description="Of the culprit's port, when the alarm opened.")]
    labels: Annotated[dict[str, str], Field(description="The first link's device, interface and direction.")]
    rate: Annotated[float | None, Field(description="Of the first link at the highest score, per second.")]
    expected: float | None
    detectors: Annotated[list[str], Field(description="Those that agree.")]
    suspects: list[SuspectFlow]
    acknowledged: bool
    silenced: bool
    backfilled: Annotated[bool, Field(description="Found in old history; it notified nobody.")]

    @classmethod
    def of(cls, alarm: Alarm) -> Self:
        return cls(
            id=alarm.id,
            start=format_time(alarm.start),
            end=None if alarm.end is None else format_time(alarm.end),
            end_reason=alarm.end_reason,
            recovered=None if alarm.recovered is None else format_time(alarm.recovered),
            kind=alarm.kind,
            cause=alarm.cause,
            severity=alarm.severity,
            links=list(alarm.links),
            flow=alarm.flow,
            score=alarm.score,
            summary=alarm.summary,
            metric=alarm.metric,
            alias=alarm.alias,
            role=alarm.role or None,
            labels=name_labels(alarm.links[0]),
            rate=alarm.rate,
            expected=alarm.expected,
            detectors=list(alarm.detectors),
            suspects=[SuspectFlow(each.flow, each.change, each.score) for each in alarm.suspects],
            acknowledged=alarm.acknowledged,
            silenced=alarm.silenced,
            backfilled=alarm.backfilled,
        )
