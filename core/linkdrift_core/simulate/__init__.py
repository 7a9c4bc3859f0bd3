"""Seeded synthetic traffic: long-memory noise, on/off users, and routed networks with labelled incidents."""

from linkdrift_core.simulate.backbone import Backbone, backbone
from linkdrift_core.simulate.fgn import fgn
from linkdrift_core.simulate.graph import Graph, internet2
from linkdrift_core.simulate.incidents import INCIDENT_KINDS, Incident
from linkdrift_core.simulate.onoff import on_off
from linkdrift_core.simulate.subflows import SubflowTraffic, subflows

__all__ = [
    "INCIDENT_KINDS",
    "Backbone",
    "Graph",
    "Incident",
    "SubflowTraffic",
    "backbone",
    "fgn",
    "internet2",
    "on_off",
    "subflows",
]
