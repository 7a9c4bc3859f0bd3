"""The lines of `/metrics` on which links fill first. In a cluster each node has those of its own partitions."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from linkdrift.model.capacity import CapacityQuery, CapacityTable, FillDates
from linkdrift.model.documents import name_labels
from linkdrift.runtime import Service

MOST_LINKS = 2000  # the soonest, so that Prometheus gets a bounded number of series
LARGE_FLEET = 5000  # links, past which a scrape may get the figures of an earlier one
_KEPT_SECONDS = 300.0  # they change once a day


@dataclass(frozen=True)
class _Gauges(Collector):
    by_fill: CapacityTable
    by_redundancy: CapacityTable

    def collect(self) -> Iterator[Metric]:
        counts = GaugeMetricFamily("linkdrift_capacity_links", "Links, by whether they will fill.", labels=["status"])
        for status, count in self.by_fill.counts.items():
            counts.add_metric([status], count)
        busy = GaugeMetricFamily("linkdrift_busy_ratio", "The busy level over the capacity, of a link that is filling.")
        fill = GaugeMetricFamily("linkdrift_fill_seconds", "Time until the link fills; 0 if it is full.")
        for link in self.by_fill.links:
            labels = {"link": link.link} | name_labels(link.link)
            busy.add_sample(busy.name, labels, link.utilisation or 0.0)
            _add_bounds(fill, labels, link.fills, link.as_of)
        spare = GaugeMetricFamily(
            "linkdrift_redundancy_seconds", "Time until the bundle could not lose a member; 0 if it cannot now."
        )
        bundles = {
            (link.bundle.name, name_labels(link.link).get("direction", "")): link.bundle
            for link in self.by_redundancy.links
            if link.bundle
        }
        for (name, direction), bundle in bundles.items():
            # A LAG of one is meant to be so, or has had its alarm.
            if bundle.members > 1:
                _add_bounds(spare, {"bundle": name, "direction": direction}, bundle.until, bundle.as_of)
        yield from (counts, busy, fill, spare)


def _add_bounds(gauge: GaugeMetricFamily, labels: dict[str, str], dates: FillDates, as_of: str | None) -> None:
    """They count from the link's last whole day, and not from the wall clock."""
    for bound in ("earliest", "expected", "latest"):
        if as_of and (date := getattr(dates, bound)):
            ahead = datetime.fromisoformat(date) - datetime.fromisoformat(as_of)
            gauge.add_sample(gauge.name, labels | {"bound": bound}, ahead.total_seconds())


class CapacityLines:
    def __init__(self, runtime: Service) -> None:
        self._runtime = runtime
        self._lines, self._kept_until = b"", 0.0

    async def render(self) -> bytes:
        if time.monotonic() >= self._kept_until:
            by_fill, by_redundancy = [
                await self._runtime.own_capacity(
                    CapacityQuery(order=order, statuses=("full", "filling"), limit=MOST_LINKS)
                )
                for order in ("fills", "redundancy")
            ]
            self._lines = await asyncio.to_thread(generate_latest, _Gauges(by_fill, by_redundancy))
            if sum(by_fill.counts.values()) > LARGE_FLEET:
                self._kept_until = time.monotonic() + _KEPT_SECONDS
        return self._lines
