"""What the routes of networks answer."""

from typing import Literal

from pydantic import BaseModel, Field

from linkdrift.analysis.estimates.live import State
from linkdrift.analysis.estimates.model_file import KrigingModel
from linkdrift.api.schemas import Number, Timestamp
from linkdrift.model.ports import Evidence


class NetworkSummary(BaseModel):
    name: str
    nodes: int = Field(description="0 unless its topology is a graph.")
    links: int
    model: KrigingModel | None = Field(description="Null where each link gets the best model that can estimate it.")


class Networks(BaseModel):
    networks: list[NetworkSummary]
    next_cursor: str | None


class Node(BaseModel):
    name: str
    x: float = Field(description="A place to draw it; x and y are from 0 to 1, on one scale.")
    y: float


class NetworkLink(BaseModel):
    link: str
    source: str | None
    target: str | None
    received_as: str | None = Field(description="Of a discovered cable: the link that counts this traffic at its end.")
    evidence: list[Evidence] = Field([], description="What a discovered cable rests on.")
    bundle: str | None = Field(None, description="Of the port that sends on it.")
    state: State = Field(description="`down` is over three steps behind the rest; `unmeasured` has never reported.")
    capacity_bps: Number
    alias: str = ""
    time: Timestamp | None = None
    rate: Number = None
    expected: Number = None
    score: Number = None


class NetworkView(BaseModel):
    name: str
    metric: str
    time: Timestamp | None = Field(description="Of its newest point.")
    step: float | None = Field(description="In seconds.")
    nodes: list[Node]
    links: list[NetworkLink]
    total_nodes: int = Field(description="More than are given, where `around` left some out.")


class UnmeasuredLink(BaseModel):
    link: str
    network: str


class UnmeasuredLinks(BaseModel):
    links: list[UnmeasuredLink]
    next_cursor: str | None


class Hop(BaseModel):
    link: str
    source: str | None
    target: str | None
    share: float = Field(description="Of the flow; below 1 on equal-cost paths.")


class FlowPath(BaseModel):
    network: str
    flow: str
    links: list[Hop]


class EstimatedPoint(BaseModel):
    time: Timestamp
    rate: float
    lower: float
    upper: float


class LinkEstimate(BaseModel):
    link: str
    state: State
    model: KrigingModel | Literal["far-end"] | None = Field(
        description="Of the newest point. Null, with no points, if no model can say."
    )
    points: list[EstimatedPoint] = Field(description="Oldest first. Rates per second, with a 95 % interval.")


class NetworkEstimates(BaseModel):
    name: str
    metric: str
    estimates: list[LinkEstimate]
