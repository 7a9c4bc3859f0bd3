"""The settings: one TOML file, overridden by `LINKDRIFT_` variables, overridden by the command's flags."""

from linkdrift.settings.billing import BillingGroup
from linkdrift.settings.loading import load_settings, reload_settings
from linkdrift.settings.sections import (
    Address,
    ClusterSettings,
    DigestReceiver,
    ExportSettings,
    Figure,
    NotifySettings,
    Receiver,
    ServerSettings,
    Settings,
    Severity,
)

__all__ = [
    "Address",
    "BillingGroup",
    "ClusterSettings",
    "DigestReceiver",
    "ExportSettings",
    "Figure",
    "NotifySettings",
    "Receiver",
    "ServerSettings",
    "Settings",
    "Severity",
    "load_settings",
    "reload_settings",
]
