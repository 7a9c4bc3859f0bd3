"""The configured networks: their graphs, the paths of their flows, and estimates of links that are not measured."""

import asyncio
import math
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from linkdrift.analysis.estimates.drawing import path_of, positions_of
from linkdrift.analysis.estimates.estimator import estimator_for
from linkdrift.analysis.estimates.live import MOST_POINTS, LiveEstimates, NetworkStatus, State, estimate_live, status_of
from linkdrift.analysis.estimates.model_file import KrigingModel
from linkdrift.api.access import READ
from linkdrift.api.dependencies import Metric, Paging, RuntimeDep, SettingsDep
from linkdrift.api.schemas import Number, Timestamp
from linkdrift.model.batch import BYTES
from linkdrift.model.clock import wall_clock
from linkdrift.model.config import Edge, Network, Topology
from linkdrift.model.errors import NotFoundError
from linkdrift.model.routing import nodes_of
from linkdrift.model.times import SECOND
from linkdrift.settings import Settings

router = APIRouter(tags=["networks"])

Name = Annotated[str, Query(min_length=1, description="The network's name.")]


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
    model: KrigingModel | None = Field(description="Of the newest point. Null, with no points, if no model can say.")
    points: list[EstimatedPoint] = Field(description="Oldest first. Rates per second, with a 95 % interval.")


class NetworkEstimates(BaseModel):
    name: str
    metric: str
    estimates: list[LinkEstimate]


@router.get("/api/v1/networks", dependencies=[READ])
async def networks(runtime: RuntimeDep, settings: SettingsDep, paging: Paging) -> Networks:
    """The networks of the settings."""
    page, next_cursor = paging.cut(settings.engine.networks)
    models = {network.name: network.model for network in settings.networks}
    summaries = [
        _summary(network, await runtime.members(network.name, BYTES), models[network.name]) for network in page
    ]
    return Networks(networks=summaries, next_cursor=next_cursor)


@router.get("/api/v1/network", dependencies=[READ])
async def network(runtime: RuntimeDep, settings: SettingsDep, name: Name, metric: Metric = BYTES) -> NetworkView:
    """One network's nodes, and its links with their latest rates and scores."""
    found = _network(settings, name)
    return await asyncio.to_thread(_view, found, await status_of(runtime, found, metric, wall_clock()))


@router.get("/api/v1/network/flow", dependencies=[READ])
async def flow_path(
    settings: SettingsDep,
    flow: Annotated[str, Query(min_length=1, description="As in an alarm: `SOURCE->TARGET`.")],
    name: Annotated[str | None, Query(description="The network; by default the first that has the flow.")] = None,
) -> FlowPath:
    """The links that a flow crosses, from its source onwards."""
    candidates = settings.engine.networks if name is None else (_network(settings, name),)
    return await asyncio.to_thread(_path, candidates, flow)


@router.get("/api/v1/network/estimates", dependencies=[READ])
async def estimates(
    runtime: RuntimeDep,
    settings: SettingsDep,
    name: Name,
    metric: Metric = BYTES,
    link: Annotated[str | None, Query(description="Only this link. If it is measured: what the others say.")] = None,
    model: Annotated[KrigingModel | None, Query(description="In place of the network's own.")] = None,
    points: Annotated[int, Query(ge=1, le=MOST_POINTS, description="How many of the latest steps.")] = 1,
    ahead: Annotated[int, Query(ge=0, le=MOST_POINTS, description="Predict this many steps ahead.")] = 0,
) -> NetworkEstimates:
    """Kriged rates, with error bars, of the links that nobody measures or whose collector is down."""
    found = _network(settings, name)
    chosen = next(network for network in settings.networks if network.name == name)
    status = await status_of(runtime, found, metric, wall_clock())
    choice = (model or chosen.model, found.topology, chosen.model_file)
    estimator = await asyncio.to_thread(estimator_for, list(status.views), *choice)
    live = await estimate_live(runtime, status, estimator, link, points, ahead)
    return NetworkEstimates(name=name, metric=metric, estimates=await asyncio.to_thread(_estimates, status, live))


def _network(settings: Settings, name: str) -> Network:
    for network in settings.engine.networks:
        if network.name == name:
            return network
    raise NotFoundError(f"no network is named {name!r}")


def _summary(network: Network, members: list[str], model: KrigingModel | None) -> NetworkSummary:
    topology = network.topology
    nodes, links = (nodes_of(topology), topology.link_names) if topology else ([], ())
    return NetworkSummary(name=network.name, nodes=len(nodes), links=len({*links, *members}), model=model)


def _view(network: Network, status: NetworkStatus) -> NetworkView:
    positions = positions_of(network.topology) if network.topology else {}
    edges = {edge.link: edge for edge in network.topology.edges} if network.topology else {}
    return NetworkView(
        name=network.name,
        metric=status.metric,
        time=status.time,
        step=status.step and status.step / SECOND,
        nodes=[Node(name=node, x=x, y=y) for node, (x, y) in positions.items()],
        links=[_link(link, edges.get(link), status) for link in status.views],
    )


def _link(link: str, edge: Edge | None, status: NetworkStatus) -> NetworkLink:
    source, target, capacity = (edge.source, edge.target, edge.capacity_bps) if edge else (None, None, None)
    latest: dict[str, Any] = {}
    if view := status.views[link]:
        capacity = view.capacity_bps or capacity
        latest = {"alias": view.alias} | {key: view.latest[key].item() for key in ("time", "rate", "expected", "score")}
    return NetworkLink(
        link=link, source=source, target=target, state=status.state(link), capacity_bps=capacity, **latest
    )


def _path(networks: tuple[Network, ...], flow: str) -> FlowPath:
    for network in networks:
        if (topology := network.topology) and (path := path_of(topology, flow)) is not None:
            hops = [_hop(topology, row, share) for row, share in path]
            return FlowPath(network=network.name, flow=flow, links=hops)
    raise NotFoundError(f"no flow is named {flow!r}")


def _hop(topology: Topology, row: int, share: float) -> Hop:
    if not topology.edges:
        return Hop(link=topology.links[row], source=None, target=None, share=share)
    edge = topology.edges[row]
    return Hop(link=edge.link, source=edge.source, target=edge.target, share=share)


def _estimates(status: NetworkStatus, live: LiveEstimates) -> list[LinkEstimate]:
    answers = []
    for column, link in enumerate(live.links):
        *numbers, models = (part[:, column].tolist() for part in live.estimates)
        points = [
            EstimatedPoint(time=time, rate=rate, lower=lower, upper=upper)
            for time, rate, lower, upper in zip(live.times.tolist(), *numbers, strict=True)
            if math.isfinite(upper)
        ]
        model = next(filter(None, reversed(models)), None)
        answers.append(LinkEstimate(link=link, state=status.state(link), model=model, points=points))
    return answers
