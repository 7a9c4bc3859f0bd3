"""The routes that take measurements: the service's own JSON, and the collectors' protocols."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response

from linkdrift import __version__
from linkdrift.api.access import WRITE
from linkdrift.api.context import context_of
from linkdrift.api.dependencies import STARTED, Body
from linkdrift.api.direct import Handler
from linkdrift.api.errors import refuse
from linkdrift.api.measurement_schema import REQUEST_BODY, MeasurementReceipt
from linkdrift.engine.commands import Ingest
from linkdrift.engine.series import origins
from linkdrift.ingest import influx, measurements, otlp, remote_write
from linkdrift.ingest.compression import ENCODINGS, decompress
from linkdrift.ingest.decoded import Decoded
from linkdrift.model.clock import wall_clock
from linkdrift.model.errors import InputError, LimitError
from linkdrift.model.receipt import Receipt

router = APIRouter(tags=["ingest"])

# A body up to this size is decoded in a millisecond or two, which a hop to a thread would not be worth.
INLINE_BYTES = 128 * 1024
# Remote write is as quick at this size, while its series are known. That takes in Prometheus's usual 2,000 samples.
_INLINE_KNOWN_BYTES = 1 << 20
# Larger ones take turns, which bounds the memory that they unpack to; the GIL would gain nothing from more.
_DECODERS = ThreadPoolExecutor(2, "decode")
REASONS_SHOWN = 3
_WRITING = [WRITE, STARTED]


def warm_up() -> None:
    remote_write.warm_up()
    otlp.warm_up()
    origins.warm_up()


def _takes(*media_types: str) -> dict[str, Any]:
    return {"requestBody": {"content": {each: {"schema": {"type": "string"}} for each in media_types}}}


@router.post(
    "/api/v1/measurements",
    dependencies=_WRITING,
    response_model=MeasurementReceipt,
    openapi_extra={"requestBody": REQUEST_BODY},
)
async def write_measurements(request: Request, body: Body) -> Response:
    """Send measurements. A bad row does not stop the good ones, and a batch sent twice changes nothing."""
    limits = context_of(request).settings.limits
    receipt, _ = await _ingest(request, "json", body, partial(measurements.decode, limits=limits))
    rejected = [{"index": index, "reason": reason} for index, reason in receipt.rejected]
    answer = {"accepted": receipt.accepted, "duplicate": receipt.duplicate, "late": receipt.late, "rejected": rejected}
    return Response(msgspec.json.encode(answer), media_type="application/json")


@router.post("/api/v1/write", dependencies=_WRITING, status_code=204, openapi_extra=_takes(otlp.PROTOBUF))
async def write_prometheus(request: Request, body: Body) -> Response:
    """Prometheus remote write, 1.0 or 2.0. A 400 names the rejected samples; the others are kept."""
    mapper = context_of(request).mapper()
    decode = partial(remote_write.decode, mapper=mapper, message=_remote_write_message(request))
    inline_bytes = INLINE_BYTES if mapper.table.is_learning else _INLINE_KNOWN_BYTES
    receipt, decoded = await _ingest(request, "prometheus", body, decode, "snappy", inline_bytes)
    response = refuse(request, InputError(_summary(receipt, "sample"))) if receipt.rejected else Response(None, 204)
    # Ignored samples count as written: a sender takes none written for a receiver that does not know 2.0.
    written = {"Samples": decoded.size - len(receipt.rejected), "Histograms": 0, "Exemplars": 0}
    response.headers.update({f"X-Prometheus-Remote-Write-{what}-Written": str(n) for what, n in written.items()})
    return response


@router.post("/write", dependencies=_WRITING, status_code=204, include_in_schema=False)
@router.post("/api/v2/write", dependencies=_WRITING, status_code=204, openapi_extra=_takes("text/plain"))
async def write_influx(
    request: Request, body: Body, precision: Annotated[str, Query(description="`ns`, `us`, `ms` or `s`.")] = "ns"
) -> Response:
    """Influx line protocol, also at version 1's `/write`. A 400 names the rejected lines; the others are kept."""
    decode = partial(influx.decode, mapper=context_of(request).mapper(), precision=precision or "ns")
    receipt, _ = await _ingest(request, "influx", body, decode)
    if receipt.rejected:
        raise InputError(_summary(receipt, "line"))
    return Response(None, 204)


@router.api_route("/ping", methods=["GET", "HEAD"], status_code=204, include_in_schema=False)
async def ping_influx() -> Response:
    """Influx clients look here, with no token, before they write."""
    return Response(None, 204, {"X-Influxdb-Build": "linkdrift", "X-Influxdb-Version": __version__})


@router.post("/v1/metrics", dependencies=_WRITING, openapi_extra=_takes(otlp.PROTOBUF, otlp.JSON))
async def write_otlp(request: Request, body: Body) -> Response:
    """OTLP/HTTP metrics, as protobuf or JSON. Rejected points are reported as a partial success."""
    media_type, peer = _content_type(request)[0], request.client.host if request.client else ""
    if media_type not in (otlp.PROTOBUF, otlp.JSON):
        raise HTTPException(415, f"send OTLP with the Content-Type {otlp.PROTOBUF} or {otlp.JSON}")
    decode = partial(otlp.decode, mapper=context_of(request).mapper(), media_type=media_type, peer=peer)
    receipt, _ = await _ingest(request, "otlp", body, decode)
    return Response(otlp.success(len(receipt.rejected), _summary(receipt, "point"), media_type), media_type=media_type)


def _write_influx_as_asked(request: Request, body: bytes) -> Awaitable[Response]:
    return write_influx(request, body, request.query_params.get("precision", ""))


# By path. `direct.py` serves these, and stands in for their dependencies.
HANDLERS: dict[str, Handler] = {
    "/api/v1/measurements": write_measurements,
    "/api/v1/write": write_prometheus,
    "/api/v2/write": _write_influx_as_asked,
    "/write": _write_influx_as_asked,
    "/v1/metrics": write_otlp,
}


async def _ingest(
    request: Request,
    protocol: str,
    body: bytes,
    decode: Callable[[bytes, int], Decoded],
    encoding: str = "identity",
    inline_bytes: int = INLINE_BYTES,
) -> tuple[Receipt, Decoded]:
    context = context_of(request)
    encoding = request.headers.get("content-encoding", "").strip().lower() or encoding
    if encoding not in ENCODINGS:
        raise HTTPException(415, f"the Content-Encoding {encoding[:40]!r} is not one of {', '.join(ENCODINGS)}")
    now, limit = wall_clock(), context.settings.limits.body_bytes
    if (unpacked := _unpack_if_small(body, encoding, min(limit, inline_bytes))) is not None:
        decoded = decode(unpacked, now)
    else:
        decoded = await asyncio.wrap_future(_DECODERS.submit(lambda: decode(decompress(body, encoding, limit), now)))
    receipt = Receipt()
    if not decoded.batch.is_empty:
        receipt = await context.runtime.submit(Ingest(now, decoded.batch))
    receipt = decoded.receipt_for_request(receipt)
    context.counters.points(protocol, receipt)
    if protocol != "json":
        context.counters.ignored(protocol, decoded.ignored)
    return receipt, decoded


def _unpack_if_small(body: bytes, encoding: str, limit: int) -> bytes | None:
    try:
        return decompress(body, encoding, limit) if len(body) <= limit else None
    except LimitError:
        return None


def _content_type(request: Request) -> tuple[str, dict[str, str]]:
    media_type, *parameters = request.headers.get("content-type", "").split(";")
    pairs = (parameter.partition("=") for parameter in parameters)
    return media_type.strip().lower(), {name.strip().lower(): value.strip(' "') for name, _, value in pairs}


def _remote_write_message(request: Request) -> str:
    media_type, parameters = _content_type(request)
    message = parameters.get("proto", remote_write.V1)
    if media_type not in (otlp.PROTOBUF, "") or message not in (remote_write.V1, remote_write.V2):
        raise HTTPException(415, f"send {otlp.PROTOBUF}, with proto={remote_write.V1} or proto={remote_write.V2}")
    return message


def _summary(receipt: Receipt, unit: str) -> str:
    """One line for a sender's log: the commonest reasons, each with the first place where it held."""
    common = receipt.commonest_rejections(REASONS_SHOWN)
    causes = "; ".join(f"{unit} {first}{f' and {n - 1} more' * (n > 1)}: {reason}" for reason, n, first in common)
    return f"partial write: {len(receipt.rejected)} rejected and the rest kept: {causes}"
