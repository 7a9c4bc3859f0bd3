"""The linkdrift service. Its public surface is the command, the settings and the HTTP API, not these modules."""

from importlib.metadata import version

__version__ = version("linkdrift")
