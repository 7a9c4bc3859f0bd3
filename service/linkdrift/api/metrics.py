"""`/metrics`: the service's own health, then the alarms and the links that fill, then the series."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily

from linkdrift import __version__
from linkdrift.api.access import READ
from linkdrift.api.context import Context
from linkdrift.api.dependencies import ContextDep, RuntimeDep
from linkdrift.api.exposition import alarm_lines
from linkdrift.model.times import SECOND
from linkdrift.runtime import Health

router = APIRouter(tags=["service"], dependencies=[READ])

TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True)
class _Gauges:
    """A prometheus-client collector of one moment's health."""

    context: Context
    health: Health

    def collect(self) -> Iterator[Metric]:
        context, health, settings = self.context, self.health, self.context.settings
        queue_fill = max(
            health.queued_points / settings.storage.queue_points,
            health.queued_commands / settings.storage.queue_commands,
        )
        for name, value, meaning in (
            ("series", health.series, "Series being modelled."),
            ("partitions", health.partitions, "Partitions that this process serves; 1 outside a cluster."),
            ("series_limit", settings.limits.series, "Past this many series, new ones are rejected."),
            ("lag_seconds", health.lag / SECOND, "How long the oldest unanswered write has waited."),
            ("queued_points", health.queued_points, "Points waiting for the engine."),
            ("queue_fill_ratio", queue_fill, "How full the queue is; at 1, writes get 503."),
            ("checkpoint_age_seconds", health.checkpoint_age / SECOND, "The age of the oldest write in no checkpoint."),
            ("checkpoint_pause_seconds", health.checkpoint_pause / SECOND, "How long the last one held up writes."),
            ("checkpoint_failing", bool(health.checkpoint_error), "1 if the last checkpoint failed."),
            ("storage_failing", bool(health.storage_error), "1 while writes are refused for a fault of the disk."),
            ("quarantined_commands", health.quarantined, "Writes set aside, as damaged or as breaking the engine."),
            ("damaged_files", health.damaged, "Stored files and blocks that failed their checks."),
            ("disk_used_bytes", health.disk_used, "The size of the data folder."),
            ("disk_free_bytes", health.disk_free, "The room left on its disk."),
            ("open_streams", context.streams, "Clients of /api/v1/events."),
            ("reload_failed", context.reload_failed, "1 if the settings were refused at the last reload."),
            ("alertmanagers", len(settings.notify.alertmanagers), "Alertmanagers that alarms are pushed to."),
        ):
            yield GaugeMetricFamily(f"linkdrift_{name}", meaning, float(value))
        yield InfoMetricFamily("linkdrift_build", "The running release.", {"version": __version__})
        yield CounterMetricFamily("linkdrift_checkpoints", "Checkpoints written.", health.checkpoints)

        faults = CounterMetricFamily("linkdrift_reading_faults", "Faults found in counters.", labels=["fault"])
        for fault, count in health.counts.items():
            faults.add_metric([fault], count)
        yield faults
        delays = GaugeMetricFamily(
            "linkdrift_notification_delay_seconds", "For how long a receiver has been failing.", labels=["receiver"]
        )
        for receiver, delay in context.notifier.delays().items():
            delays.add_metric([receiver], delay / SECOND)
        yield delays


@router.get("/metrics", response_class=StreamingResponse, responses={200: {"content": {"text/plain": {}}}})
async def export_metrics(context: ContextDep, runtime: RuntimeDep) -> StreamingResponse:
    """Scores, alarms and the service's own health, for Prometheus."""
    lines = context.series_lines()
    health = generate_latest(_Gauges(context, await runtime.health())) + generate_latest(context.counters.registry)
    own = await runtime.own_alarms()
    ended = await context.endings.recent(own, runtime)
    own = await context.free_hours.add_to(own)
    alarms = await asyncio.to_thread(b"".join, alarm_lines(own, context.page_url, context.settings.tools, ended))
    filling = await context.capacity_lines.render()
    series = lines.render(await runtime.columns()) if lines.export.figures else ()
    return StreamingResponse(_in_turns(chain([health, alarms, filling], series)), media_type=TEXT_FORMAT)


async def _in_turns(chunks: Iterable[bytes]) -> AsyncIterator[bytes]:
    for chunk in chunks:
        if chunk:
            yield chunk
        await asyncio.sleep(0)
