"""The billing groups' lines of `/metrics`. In a cluster only the node that notifies has them."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from linkdrift.analysis.billing.groups import GroupBills
from linkdrift.model.billing import WARNINGS
from linkdrift.model.times import HOUR, SECOND

_GAUGES = (
    ("percentile_bps", "percentile_bps", 1, "The 95th percentile of the month so far."),
    ("likely_bps", "likely_bps", 1, "Where it is likely to end."),
    ("least_bps", "least_bps", 1, "Where it would end if nothing more were sent."),
    ("commit_bps", "commit_bps", 1, "The rate that is paid for in any case."),
    ("free_seconds", "free_hours", HOUR / SECOND, "The time above the commit that is still free."),
    ("missing_samples", "missing_samples", 1, "The month's five-minute samples that no link has."),
)


@dataclass(frozen=True)
class BillingGauges(Collector):
    bills: GroupBills

    def collect(self) -> Iterator[Metric]:
        for name, field, factor, meaning in _GAUGES if self.bills.watched else ():
            gauge = GaugeMetricFamily(f"linkdrift_billing_{name}", meaning, labels=["group"])
            for bill in self.bills.watched:
                if (value := getattr(bill, field)) is not None:
                    gauge.add_metric([bill.group or ""], value * factor)
            yield gauge
        if self.bills.watched:
            meaning = "1 for each group that is going to pass its commit, or has passed it."
            warning = GaugeMetricFamily("linkdrift_billing_warning", meaning, labels=["group", "status"])
            for bill in self.bills.watched:
                if bill.status in WARNINGS:
                    warning.add_metric([bill.group or "", bill.status], 1)
            yield warning
