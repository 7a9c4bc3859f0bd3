"""What happened in a period, for someone who was not watching."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from linkdrift.model.billing import Standing
from linkdrift.model.causes import Cause
from linkdrift.model.documents import Level, TimeText

Section = Literal["incidents", "open", "anomalies", "drifts", "wiring", "filling", "billing", "doubts"]


@dataclass(frozen=True, slots=True, kw_only=True)
class DigestEntry:
    id: Annotated[str, Field(description="The alarm's.")]
    start: TimeText
    end: TimeText | None
    seconds: Annotated[float, Field(description="Its length: until its traffic was back, or so far.")]
    kind: str
    cause: Cause | None
    severity: Level
    link: Annotated[str, Field(description="The likeliest culprit.")]
    alias: str
    role: str | None
    link_count: int
    lost_bps: float | None
    lost_bytes: Annotated[float | None, Field(description="An estimate: `lost_bps` over its time in the period.")]
    moved_bps: float | None
    score: float | None
    acknowledged: bool
    silenced: bool
    summary: str


@dataclass(frozen=True, slots=True, kw_only=True)
class WiringChange:
    time: Annotated[TimeText, Field(description="When it was noticed.")]
    port: str
    change: Literal["cable", "bundle", "new_member", "speed_change"]
    before: Annotated[str | None, Field(description="The former peer or bundle.")] = None
    after: str | None = None
    alarm: str | None = None
    summary: str


@dataclass(frozen=True, slots=True, kw_only=True)
class FillingLink:
    link: str
    alias: str | None
    capacity_bps: float | None
    busy_bps: float | None
    earliest: TimeText | None
    expected: TimeText | None
    latest: TimeText | None
    summary: str


@dataclass(frozen=True, slots=True, kw_only=True)
class BillingWarning:
    group: str | None
    status: Standing | None
    commit_bps: float | None
    percentile_bps: float | None
    likely_bps: float | None
    free_hours: float | None
    summary: str


@dataclass(frozen=True, slots=True)
class Doubt:
    summary: str


@dataclass(frozen=True, slots=True, kw_only=True)
class DigestCounts:
    """Before any list was cut."""

    incidents: int
    critical: int
    open: int
    anomalies: int
    drifts: int
    wiring: int
    filling: int
    billing: int
    doubts: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Digest:
    start: TimeText
    end: TimeText
    headline: str
    counts: DigestCounts
    lost_bytes: Annotated[float, Field(description="The sum of the incidents' estimates.")]
    incidents: Annotated[list[DigestEntry], Field(description="The gravest first.")]
    open: Annotated[list[DigestEntry], Field(description="Those of the incidents that are open now.")]
    anomalies: Annotated[list[DigestEntry], Field(description="The minor alarms that stand out.")]
    drifts: list[DigestEntry]
    wiring: list[WiringChange]
    filling: Annotated[list[FillingLink], Field(description="Full now, or expected to be within 30 days.")]
    billing: Annotated[list[BillingWarning], Field(description="The groups that will pass their commits, or have.")]
    doubts: Annotated[list[Doubt], Field(description="About the data, as they stand now.")]
    text: Annotated[str, Field(description="All of it as plain text, with at most ten lines of each list.")]
    unreachable: Annotated[list[str], Field(description="In a cluster, the parts that this answer lacks.")]
