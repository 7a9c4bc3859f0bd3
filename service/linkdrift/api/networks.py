"""The configured networks and the discovered one: their graphs, their flows' paths, and estimates of missing links."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from linkdrift.analysis.estimates.drawing import path_of, positions_of
from linkdrift.analysis.estimates.estimator import estimator_for
from linkdrift.analysis.estimates.far_ends import use_far_ends
from linkdrift.analysis.estimates.live import (
    MOST_POINTS,
    LiveEstimates,
    NetworkStatus,
    check_size,
    estimate_live,
    status_at,
    status_of,
)
from linkdrift.analysis.estimates.model_file import KrigingModel
from linkdrift.analysis.estimates.neighbourhood import neighbourhood
from linkdrift.analysis.topology_file import topology_csv
from linkdrift.api.access import READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import STARTED, ContextDep, Metric, Paging, RuntimeDep, Time
from linkdrift.api.network_schemas import (
    EstimatedPoint,
    FlowPath,
    Hop,
    LinkEstimate,
    NetworkEstimates,
    NetworkLink,
    Networks,
    NetworkSummary,
    NetworkView,
    Node,
    UnmeasuredLink,
    UnmeasuredLinks,
)
from linkdrift.model.batch import BYTES
from linkdrift.model.clock import wall_clock
from linkdrift.model.config import Edge, Topology
from linkdrift.model.discovered import DISCOVERED
from linkdrift.model.errors import InputError, LimitError, NotFoundError
from linkdrift.model.ports import PortView
from linkdrift.model.routing import nodes_of
from linkdrift.model.search import has_words, words_of
from linkdrift.model.times import SECOND
from linkdrift.runtime import Service

router = APIRouter(tags=["networks"], dependencies=[READ, STARTED])

Name = Annotated[str, Query(min_length=1, description="The network's name.")]

# Routing takes memory by the square of the nodes. Nobody chose the size of the discovered network, so it has a bound.
MOST_ROUTED_DEVICES = 300


@dataclass(frozen=True)
class _Network:
    name: str
    topology: Topology | None
    model: KrigingModel | None = None
    model_file: Path | None = None
    received_as: dict[str, str] = field(default_factory=dict)
    senders: dict[str, PortView] = field(default_factory=dict)

    @property
    def is_discovered(self) -> bool:
        return bool(self.received_as)

    async def links(self, runtime: Service, metric: str) -> list[str]:
        declared = self.topology.link_names if self.topology else ()
        members = [] if self.is_discovered else await runtime.members(self.name, metric)
        return list(dict.fromkeys([*declared, *sorted(members)]))


@router.get("/api/v1/networks")
async def networks(context: ContextDep, runtime: RuntimeDep, paging: Paging) -> Networks:
    """The networks of the settings, and then `discovered` once a cable is known."""
    page, next_cursor = paging.cut(_configured(context) + await _discovered(context))
    summaries = [_summary(network, await network.links(runtime, BYTES)) for network in page]
    return Networks(networks=summaries, next_cursor=next_cursor)


@router.get("/api/v1/network", response_model=NetworkView)
async def network(
    context: ContextDep,
    runtime: RuntimeDep,
    name: Name,
    metric: Metric = BYTES,
    time: Time = None,
    around: Annotated[
        list[str] | None, Query(max_length=100, description="Of a large network, only what is near this node or link.")
    ] = None,
) -> Response:
    """One network's nodes, and its links with their rates and scores: the latest, or those at `time`."""
    whole = found = await _network(context, name)
    if around and whole.topology and whole.topology.edges:
        found = replace(whole, topology=await asyncio.to_thread(neighbourhood, whole.topology, around))
        links = list(found.topology.link_names) if found.topology else []
    else:
        links = await found.links(runtime, metric)
    status = await status_of(runtime, links, metric, wall_clock())
    if time is not None:
        status = await status_at(runtime, status, time)
    return Response(await asyncio.to_thread(_view, found, whole, status), media_type="application/json")


@router.get("/api/v1/network/unmeasured")
async def unmeasured_links(
    context: ContextDep,
    runtime: RuntimeDep,
    paging: Paging,
    search: Annotated[str, Query(max_length=1024, description="Words in the name, in any case.")] = "",
) -> UnmeasuredLinks:
    """The links of the configured topologies for which no traffic has come."""
    words, found = words_of(search), []
    for network in _configured(context):
        names = [link for link in (network.topology.link_names if network.topology else ()) if has_words([link], words)]
        views = (await status_of(runtime, names, BYTES, wall_clock())).views
        found += [UnmeasuredLink(link=link, network=network.name) for link in sorted(names) if views[link] is None]
    page, next_cursor = paging.cut(found)
    return UnmeasuredLinks(links=list(page), next_cursor=next_cursor)


@router.get("/api/v1/network/topology", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def export_topology(context: ContextDep, name: Name = DISCOVERED) -> Response:
    """The network as a file that `--topology` reads."""
    topology = (await _network(context, name)).topology
    if topology is None:
        raise InputError(f"the network {name!r} is only a list of links, and has no topology")
    headers = {"Content-Disposition": 'attachment; filename="topology.csv"'}
    return Response(await asyncio.to_thread(topology_csv, topology), headers=headers, media_type="text/csv")


@router.get("/api/v1/network/flow")
async def flow_path(
    context: ContextDep,
    flow: Annotated[str, Query(min_length=1, description="As in an alarm: `SOURCE->TARGET`.")],
    name: Annotated[str | None, Query(description="The network; by default the first that has the flow.")] = None,
) -> FlowPath:
    """The links that a flow crosses, from its source onwards."""
    candidates = [await _network(context, name)] if name else _configured(context) + await _discovered(context)
    return await asyncio.to_thread(_path, candidates, flow)


@router.get("/api/v1/network/estimates")
async def estimates(
    context: ContextDep,
    runtime: RuntimeDep,
    name: Name,
    metric: Metric = BYTES,
    link: Annotated[str | None, Query(description="Only this link. If it is measured: what the others say.")] = None,
    model: Annotated[KrigingModel | None, Query(description="In place of the network's own.")] = None,
    points: Annotated[int, Query(ge=1, le=MOST_POINTS, description="How many of the latest steps.")] = 1,
    ahead: Annotated[int, Query(ge=0, le=MOST_POINTS, description="Predict this many steps ahead.")] = 0,
) -> NetworkEstimates:
    """Kriged rates, with error bars, of the links that nobody measures or whose collector is down."""
    found = await _network(context, name)
    links = await found.links(runtime, metric)
    check_size(len(links))
    status = await status_of(runtime, links, metric, wall_clock())
    choice = (model or found.model, _routable(found, model), found.model_file)
    estimator = await asyncio.to_thread(estimator_for, list(status.views), *choice)
    live = await estimate_live(runtime, status, estimator, link, points, ahead)
    if found.is_discovered and not (model or ahead):
        await use_far_ends(runtime, status, live, found.received_as)
    return NetworkEstimates(name=name, metric=metric, estimates=await asyncio.to_thread(_estimates, status, live))


def _configured(context: Context) -> list[_Network]:
    pairs = zip(context.settings.networks, context.settings.engine.networks, strict=True)
    return [_Network(given.name, loaded.topology, given.model, given.model_file) for given, loaded in pairs]


async def _discovered(context: Context) -> list[_Network]:
    """One, or none."""
    is_taken = any(network.name == DISCOVERED for network in context.settings.networks)
    found = None if is_taken else await context.discovery.read()
    return (
        [_Network(DISCOVERED, found.network.topology, received_as=found.received_as, senders=found.senders)]
        if found
        else []
    )


async def _network(context: Context, name: str) -> _Network:
    for network in _configured(context) + (await _discovered(context) if name == DISCOVERED else []):
        if network.name == name:
            return network
    raise NotFoundError(f"no network is named {name!r}{': no cable has been found yet' * (name == DISCOVERED)}")


def _routable(network: _Network, model: KrigingModel | None) -> Topology | None:
    if not (network.is_discovered and network.topology and len(nodes_of(network.topology)) > MOST_ROUTED_DEVICES):
        return network.topology
    if model not in (None, "simple"):
        raise LimitError(f"the discovered network has over {MOST_ROUTED_DEVICES} devices, so its only model is simple")
    return None


def _summary(network: _Network, links: list[str]) -> NetworkSummary:
    nodes = len(nodes_of(network.topology)) if network.topology else 0
    return NetworkSummary(name=network.name, nodes=nodes, links=len(links), model=network.model)


def _view(network: _Network, whole: _Network, status: NetworkStatus) -> str:
    positions = positions_of(network.topology) if network.topology else {}
    edges = {edge.link: edge for edge in network.topology.edges} if network.topology else {}
    return NetworkView(
        name=network.name,
        metric=status.metric,
        time=status.time,
        step=status.step and status.step / SECOND,
        nodes=[Node(name=node, x=x, y=y) for node, (x, y) in positions.items()],
        links=[_link(link, edges.get(link), network, status) for link in status.views],
        total_nodes=len(nodes_of(whole.topology)) if whole.topology else 0,
    ).model_dump_json()


def _link(link: str, edge: Edge | None, network: _Network, status: NetworkStatus) -> NetworkLink:
    source, target, capacity = (edge.source, edge.target, edge.capacity_bps) if edge else (None, None, None)
    latest: dict[str, Any] = {}
    if view := status.views[link]:
        capacity = view.capacity_bps or capacity
        latest = {"alias": view.alias} | {key: view.latest[key].item() for key in ("time", "rate", "expected", "score")}
        latest["time"] = latest["time"] if latest["time"] > 0 else None
    sender = network.senders.get(link)
    return NetworkLink(
        link=link,
        source=source,
        target=target,
        received_as=network.received_as.get(link),
        evidence=list(sender.cable.evidence) if sender else [],
        bundle=(sender and sender.standing.bundle) or None,
        state=status.state(link),
        capacity_bps=capacity,
        **latest,
    )


def _path(networks: Sequence[_Network], flow: str) -> FlowPath:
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
