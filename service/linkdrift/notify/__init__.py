"""Pushing alarms to Alertmanager and to webhooks, from the store's durable feed of changes."""

from linkdrift.notify.notifier import Notifier

__all__ = ["Notifier"]
