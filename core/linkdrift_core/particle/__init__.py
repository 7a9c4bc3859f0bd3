"""A smooth trend under bursts and jumps, by Kalman filter and by particles."""

from linkdrift_core.particle.trend import TREND_METHODS, Trend, TrendMethod, fit_trend

__all__ = ["TREND_METHODS", "Trend", "TrendMethod", "fit_trend"]
