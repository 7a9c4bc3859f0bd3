"""An alarm as the outside world sees it: the same in the API, the event stream and a webhook."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import Field

from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.names import labels_of
from linkdrift.model.times import format_time
from linkdrift.model.tools import Tool, ToolLink, tool_links

TimeText = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Level = Literal["minor", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("minor", "warning", "critical")


def name_labels(link: str) -> dict[str, str]:
    """Those of `device`, `interface` and `direction` that the name gives."""
    return {key: value for key, value in labels_of(link)._asdict().items() if value}


def level_of(alarm: Alarm) -> Level:
    """Its severity, with `minor` as the lowest."""
    return "minor" if alarm.minor else alarm.severity


def subject_labels(alarm: Alarm) -> dict[str, str]:
    """The labels that say what an alert is about. They stay the same from when the alarm stops being minor."""
    link, metric = alarm.subject or (alarm.links[0], alarm.metric)
    return {"link": link, "metric": metric} | name_labels(link) | ({"role": alarm.role} if alarm.role else {})


def level_labels(alarm: Alarm) -> dict[str, str]:
    return {"severity": alarm.severity} | ({"minor": "true"} if alarm.minor else {})


def alarm_url(page: str, alarm: Alarm) -> str:
    return f"{page}/#/alarm/{quote(alarm.id, safe='')}"


def fires(alarm: Alarm) -> bool:
    """Whether those who ask for its level should be hearing of it."""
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
    cause: Annotated[Cause | None, Field(description="Null where the counters do not say.")]
    severity: Literal["warning", "critical"]
    minor: Annotated[bool, Field(description="Of little consequence: it notifies only the receivers that ask for it.")]
    links: Annotated[list[str], Field(description="The likeliest culprit first.")]
    flow: Annotated[str | None, Field(description="The most likely guilty flow.")]
    score: Annotated[float | None, Field(description="The highest so far.")]
    summary: str
    metric: str
    alias: str
    role: Annotated[str | None, Field(description="Of the culprit's port, when the alarm first notified.")]
    labels: Annotated[dict[str, str], Field(description="The first link's device, interface and direction.")]
    rate: Annotated[float | None, Field(description="Of the first link at the highest score, per second.")]
    expected: float | None
    lost_bps: Annotated[float | None, Field(description="Traffic that no longer arrives, in bits per second.")]
    moved_bps: Annotated[float | None, Field(description="Traffic that has gone another way, in bits per second.")]
    free_hours: Annotated[
        dict[str, float], Field(description="Of burst that is still free, by the billing group that took the traffic.")
    ]
    detectors: Annotated[list[str], Field(description="Those that agree.")]
    suspects: list[SuspectFlow]
    acknowledged: bool
    silenced: bool
    backfilled: Annotated[bool, Field(description="Found in old history; it notified nobody.")]
    tools: Annotated[list[ToolLink], Field(description="Links to other tools, from `[[tools]]` in the settings.")]

    @classmethod
    def of(cls, alarm: Alarm, tools: Iterable[Tool] = ()) -> Self:
        return cls(
            id=alarm.id,
            start=format_time(alarm.start),
            end=None if alarm.end is None else format_time(alarm.end),
            end_reason=alarm.end_reason,
            recovered=None if alarm.recovered is None else format_time(alarm.recovered),
            kind=alarm.kind,
            cause=alarm.cause,
            severity=alarm.severity,
            minor=alarm.minor,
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
            lost_bps=alarm.lost_bps,
            moved_bps=alarm.moved_bps,
            free_hours=dict(alarm.free_hours),
            detectors=list(alarm.detectors),
            suspects=[SuspectFlow(each.flow, each.change, each.score) for each in alarm.suspects],
            acknowledged=alarm.acknowledged,
            silenced=alarm.silenced,
            backfilled=alarm.backfilled,
            tools=tool_links(alarm, tools),
        )
