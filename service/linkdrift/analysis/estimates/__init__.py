"""Estimates of links that are not measured, for the `network` command and for the service."""
