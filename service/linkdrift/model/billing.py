"""A bill: the 95th percentile of some links over a period, and how it stands against a commit."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from linkdrift.model.documents import TimeText

Rule = Literal["max", "max_per_sample", "sum", "in", "out"]
Standing = Literal["under", "will_pass", "passed", "too_early", "no_data"]
WARNINGS: tuple[Standing, ...] = ("will_pass", "passed")


@dataclass(frozen=True, slots=True, kw_only=True)
class Bill:
    group: str | None
    start: TimeText
    end: TimeText
    until: Annotated[TimeText, Field(description="How far the period is counted.")]
    percentile_bps: Annotated[
        float | None, Field(description="The nearest-rank 95th percentile of the summed five-minute rates so far.")
    ]
    in_bps: Annotated[float | None, Field(description="That of the ports' one direction alone.")]
    out_bps: float | None
    samples: int
    missing_samples: Annotated[int, Field(description="No link has them. They are left out.")]
    partial_samples: Annotated[int, Field(description="Some links lack them. The others are summed.")]
    commit_bps: float | None
    status: Annotated[Standing | None, Field(description="Against the commit. Null without one.")]
    allowed_hours: Annotated[float, Field(description="The twentieth of the period that is not billed.")]
    free_hours: Annotated[float | None, Field(description="That may still be spent above the commit.")]
    least_bps: Annotated[float | None, Field(description="The percentile at the end, if nothing more were sent.")]
    likely_bps: Annotated[float | None, Field(description="The same, if traffic goes on as it has.")]
    rule: Annotated[Rule | None, Field(description="For in and out; null for links, which are summed as they are.")]
    timezone: str
    links: list[str]
    summary: str
    notes: list[str]


@dataclass(frozen=True, slots=True)
class Bills:
    groups: list[Bill]
    next_cursor: str | None


@dataclass(frozen=True, slots=True)
class Sample:
    time: TimeText
    in_bps: float | None
    out_bps: float | None
    sum_bps: float | None
    billed_bps: Annotated[float | None, Field(description="The bill is the percentile of this column.")]


@dataclass(frozen=True, slots=True)
class Samples:
    samples: list[Sample]
    next_cursor: str | None
