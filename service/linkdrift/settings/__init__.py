"""The settings: one TOML file, overridden by `LINKDRIFT_` variables, overridden by the command's flags."""

from linkdrift.settings.loading import load_settings, reload_settings
from linkdrift.settings.sections import (
    ClusterSettings,
    ExportSettings,
    Figure,
    NotifySettings,
    Receiver,
    ServerSettings,
    Settings,
    Severity,
)

__all__ = [
    "ClusterSettings",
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
