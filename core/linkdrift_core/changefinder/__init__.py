"""ChangeFinder: outlier and change scores from two stages of a forgetting AR model."""

from linkdrift_core.changefinder.bank import ChangeFinder, Scores, change_scores
from linkdrift_core.changefinder.points import change_points

__all__ = ["ChangeFinder", "Scores", "change_points", "change_scores"]
