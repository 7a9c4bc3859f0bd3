"""An engine made durable and safe to share: the one thing that the HTTP layer talks to."""

from linkdrift.engine.series.views import SeriesFilter
from linkdrift.runtime.interface import Health, Latest, Service
from linkdrift.runtime.local import Runtime
from linkdrift.store.alarms import AlarmFilter, AlarmPage, Change

__all__ = ["AlarmFilter", "AlarmPage", "Change", "Health", "Latest", "Runtime", "SeriesFilter", "Service"]
