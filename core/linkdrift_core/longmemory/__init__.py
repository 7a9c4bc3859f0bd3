"""Long-range dependence: the Hurst exponent, fGn prediction, and the EWMA chart adjusted for it."""

from linkdrift_core.longmemory.bank import ChartScores, EwmaChart, ewma_variance
from linkdrift_core.longmemory.cycle import find_cycle
from linkdrift_core.longmemory.fgn import FgnPrediction, FgnPredictor, fgn_autocorrelation, fgn_predictor, predict_fgn
from linkdrift_core.longmemory.wavelet import HurstEstimate, estimate_hurst

__all__ = [
    "ChartScores",
    "EwmaChart",
    "FgnPrediction",
    "FgnPredictor",
    "HurstEstimate",
    "estimate_hurst",
    "ewma_variance",
    "fgn_autocorrelation",
    "fgn_predictor",
    "find_cycle",
    "predict_fgn",
]
