"""Traffic as a trend, a week, a day and an AR part, by Kalman filter."""

from linkdrift_core.seasonal.decomposition import Component, Decomposition, ModelFit, decompose
from linkdrift_core.seasonal.diagnostics import Diagnostics
from linkdrift_core.seasonal.models import MODELS
from linkdrift_core.seasonal.transform import BoxCox

__all__ = ["MODELS", "BoxCox", "Component", "Decomposition", "Diagnostics", "ModelFit", "decompose"]
