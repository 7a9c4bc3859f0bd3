"""Computation on request, apart from the live engine: forecasts, estimates, decomposition, replay and simulation."""
