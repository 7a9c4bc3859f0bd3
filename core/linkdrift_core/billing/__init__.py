"""Burstable billing: five-minute samples, their 95th percentile, and where a month is likely to end."""

from linkdrift_core.billing.percentile import SAMPLE_MS, free_samples, percentile
from linkdrift_core.billing.projection import LOOKBACK_MS, project
from linkdrift_core.billing.samples import to_samples

__all__ = ["LOOKBACK_MS", "SAMPLE_MS", "free_samples", "percentile", "project", "to_samples"]
