"""Forecasts of traffic: double-seasonal Holt-Winters, double-seasonal ARIMA, FARIMA and their combinations."""

from linkdrift_core.forecast.automatic import MODELS, Fill, Forecast, Forecaster, forecast, warm_up
from linkdrift_core.forecast.cells import useful_history

__all__ = ["MODELS", "Fill", "Forecast", "Forecaster", "forecast", "useful_history", "warm_up"]
