"""Pushing alarms to Alertmanager and to webhooks, from the store's durable feed of changes; and the reports."""

from linkdrift.notify.notifier import Notifier
from linkdrift.notify.reports import Reports

__all__ = ["Notifier", "Reports"]
