"""Long-range dependence: the Hurst exponent, fGn prediction, and the EWMA chart adjusted for it."""
