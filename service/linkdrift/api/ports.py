"""Ports and devices: what has been learned of each, and on what evidence."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import Field

from linkdrift.api.access import READ
from linkdrift.api.dependencies import Paging, RuntimeDep
from linkdrift.api.schemas import Json, Unreachable
from linkdrift.model.documents import TimeText
from linkdrift.model.ports import DeviceView, Evidence, Layer, PortFilter, PortView, Role
from linkdrift.model.times import format_time
from linkdrift.runtime.partial import gaps

router = APIRouter(tags=["ports"], dependencies=[READ])

ByDirection = dict[Literal["in", "out"], float | None]


def _by_direction(pair: tuple[float | None, float | None]) -> ByDirection:
    return {"in": pair[0], "out": pair[1]}


def _time(time: int | None) -> str | None:
    return None if time is None else format_time(time)


@dataclass(frozen=True, slots=True)
class Port:
    port: Annotated[str, Field(description="`device/interface`.")]
    device: str
    interface: str
    alias: str | None
    role: Role | None
    peer: Annotated[str | None, Field(description="The port at the far end of its cable.")]
    bundle: Annotated[
        str | None, Field(description="A LAG's parent port, on the parent too; or a name for equal-cost paths.")
    ]
    capacity_bps: float | None
    role_evidence: Evidence | None
    peer_evidence: list[Evidence]
    bundle_evidence: Annotated[list[Evidence], Field(description="What `bundle`, `layer` and `parent` rest on.")]
    if_type: Annotated[int | None, Field(description="IANA's number.")]
    layer: Layer
    parent: Annotated[str | None, Field(description="The port that a subinterface runs on.")]
    repeats: Annotated[bool, Field(description="Other ports count the same traffic.")]
    bps: Annotated[ByDirection, Field(description="Of the last few intervals, like the other figures.")]
    packet_size: Annotated[ByDirection, Field(description="The mean, in bytes.")]
    errors_per_packet: ByDirection
    discards_per_packet: ByDirection
    bundle_share: Annotated[ByDirection, Field(description="Of its bundle's traffic, from 0 to 1.")]
    ceiling_bps: Annotated[ByDirection, Field(description="While its traffic is held flat.")]
    former_capacity_bps: Annotated[float | None, Field(description="Before the last change of speed.")]
    capacity_changed: TimeText | None

    @classmethod
    def of(cls, view: PortView) -> Self:
        return cls(
            port=view.port,
            device=view.device,
            interface=view.interface,
            alias=view.alias or None,
            role=view.purpose.role,
            peer=view.cable.peer or None,
            bundle=view.standing.bundle or None,
            capacity_bps=view.capacity_bps or None,
            role_evidence=view.purpose.evidence,
            peer_evidence=list(view.cable.evidence),
            bundle_evidence=list(view.standing.evidence),
            if_type=view.if_type or None,
            layer=view.standing.layer,
            parent=view.standing.parent or None,
            repeats=view.standing.repeats,
            bps=_by_direction(view.bps),
            packet_size=_by_direction(view.packet_size),
            errors_per_packet=_by_direction(view.errors_per_packet),
            discards_per_packet=_by_direction(view.discards_per_packet),
            bundle_share=_by_direction(view.bundle_share),
            ceiling_bps=_by_direction(view.ceiling_bps),
            former_capacity_bps=view.former_capacity_bps,
            capacity_changed=_time(view.capacity_changed),
        )


@dataclass(frozen=True, slots=True)
class Ports:
    ports: list[Port]
    next_cursor: str | None
    unreachable: Unreachable


@dataclass(frozen=True, slots=True)
class Device:
    device: str
    system_name: Annotated[str | None, Field(description="What it calls itself.")]
    ports: int
    cables: int
    bundles: int
    booted: Annotated[TimeText | None, Field(description="By its `sysUpTime`.")]
    balances: Annotated[bool | None, Field(description="Whether what enters it leaves it; null until that is known.")]
    tolerance: Annotated[float | None, Field(description="The smallest loss that it would show, as a share.")]
    bps: Annotated[ByDirection, Field(description="Summed over the ports that repeat no others.")]

    @classmethod
    def of(cls, view: DeviceView) -> Self:
        return cls(
            device=view.device,
            system_name=view.system_name or None,
            ports=view.ports,
            cables=view.cables,
            bundles=view.bundles,
            booted=_time(view.booted),
            balances=view.balances,
            tolerance=view.tolerance,
            bps=_by_direction(view.bps),
        )


@dataclass(frozen=True, slots=True)
class Devices:
    devices: list[Device]
    next_cursor: str | None
    unreachable: Unreachable


@router.get("/api/v1/ports", response_model=Ports)
async def list_ports(
    runtime: RuntimeDep,
    paging: Paging,
    device: Annotated[str, Query(description="Only the ports of the device of this exact name.")] = "",
    role: Role | None = None,
    search: Annotated[str, Query(max_length=1024, description="Words in the name or alias, in any case.")] = "",
    port: Annotated[str, Query(description="Only the port of this exact name.")] = "",
    bundle: Annotated[str, Query(description="Only the ports of this bundle.")] = "",
) -> Json:
    """Ports with their roles, cables and bundles, in the order of their names."""
    wanted = PortFilter(port=port, device=device, role=role.value if role else "", bundle=bundle, search=search)
    found = await runtime.ports(wanted, paging.cursor or "", paging.limit + 1)
    page = found[: paging.limit]
    cursor = page[-1].port if len(found) > len(page) else None
    return await Json.of_many(len(page), lambda: Ports(list(map(Port.of, page)), cursor, gaps()))


@router.get("/api/v1/devices", response_model=Devices)
async def list_devices(
    runtime: RuntimeDep,
    paging: Paging,
    search: Annotated[str, Query(max_length=1024, description="Words in the name, in any case.")] = "",
) -> Json:
    """Devices, and whether their traffic adds up, in the order of their names."""
    found = await runtime.devices(search, paging.cursor or "", paging.limit + 1)
    page = found[: paging.limit]
    cursor = page[-1].device if len(found) > len(page) else None
    return await Json.of_many(len(page), lambda: Devices(list(map(Device.of, page)), cursor, gaps()))
