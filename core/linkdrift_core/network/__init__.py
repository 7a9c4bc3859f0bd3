"""Links as sums of routed flows: estimate those that nobody measures, and choose which to watch.

Build a model (`Simple`, `Ordinary`, `MeanVariance` from `learn_flows`, `Subflow` from `learn_subflows`) and `predict`.
"""

from linkdrift_core.network.kriging import remse
from linkdrift_core.network.mean_variance import FlowPatterns, MeanVariance, learn_flows
from linkdrift_core.network.models import Ordinary, Simple
from linkdrift_core.network.prediction import Prediction, predict
from linkdrift_core.network.routing import Routes, route
from linkdrift_core.network.selection import Selection, select
from linkdrift_core.network.subflow import Subflow, SubflowPatterns, learn_subflows, reverse_flows

__all__ = [
    "FlowPatterns",
    "MeanVariance",
    "Ordinary",
    "Prediction",
    "Routes",
    "Selection",
    "Simple",
    "Subflow",
    "SubflowPatterns",
    "learn_flows",
    "learn_subflows",
    "predict",
    "remse",
    "reverse_flows",
    "route",
    "select",
]
