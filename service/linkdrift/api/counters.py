"""Counters of what the service took in, turned away and sent out."""

import functools
import re
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, GCCollector, ProcessCollector, disable_created_metrics

from linkdrift.ingest.mapper import CHANGES
from linkdrift.model.receipt import Receipt

# A reason is a label, so however it is worded there must be few of them.
MOST_REASONS = 64
_OUTCOMES = ("accepted", "duplicate", "late", "rejected")
_LEADING_WORDS = re.compile(r"[A-Za-z][A-Za-z _`]{0,59}")


class Counters:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        GCCollector(registry=self.registry)
        self._points = self._counter("points", "Points received, by what became of them.", "protocol", "outcome")
        self._rejected = self._counter("rejected_points", "Points rejected, by cause.", "reason")
        self._ignored = self._counter("ignored_samples", "Samples of series that map to no link.", "protocol")
        self._refused = self._counter("refused_requests", "Requests answered with an error.", "status")
        self._notified = self._counter("notifications", "Deliveries, by how they ended.", "receiver", "outcome")
        self._reasons: set[str] = set()
        self._outcomes: dict[str, list[Counter]] = {}  # by protocol
        # A rate cannot see a counter's first rise unless it was there at zero.
        for status in (400, 401, 403, 413, 503):
            self._refused.labels(status)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="linkdrift", registry=self.registry)

    def points(self, protocol: str, receipt: Receipt) -> None:
        if protocol not in self._outcomes:
            self._outcomes[protocol] = [self._points.labels(protocol, outcome) for outcome in _OUTCOMES]
        counts = (receipt.accepted, receipt.duplicate, receipt.late, len(receipt.rejected))
        for counter, count in zip(self._outcomes[protocol], counts, strict=True):
            if count:
                counter.inc(count)
        if receipt.rejected:
            for reason, count in receipt.reasons().items():
                self._rejected.labels(self._label_of(reason)).inc(count)

    def ignored(self, protocol: str, samples: int) -> None:
        self._ignored.labels(protocol).inc(samples)

    def refused(self, status: int) -> None:
        self._refused.labels(status).inc()

    def notified(self, receiver: str, outcome: str) -> None:
        self._notified.labels(receiver, outcome).inc()

    @functools.cached_property
    def interface_changes(self) -> Callable[[str, int], None]:
        """Counts what a mapper notices. It is exported from its first use, so a service with no collector lacks it."""
        meaning = "Interfaces seen renumbered or described anew, and saturated readings of ifSpeed."
        counter = self._counter("interface_changes", meaning, "change")
        children = {change: counter.labels(change) for change in CHANGES}
        return lambda change, count: children[change].inc(count)

    def _label_of(self, reason: str) -> str:
        words = _LEADING_WORDS.match(reason.lstrip("`"))
        label = "_".join(words[0].replace("`", "").lower().split()) if words else "other"
        if len(self._reasons) < MOST_REASONS:
            self._reasons.add(label)
        return label if label in self._reasons else "other"
