"""Linear filters: the machinery of ARIMA and FARIMA."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

from linkdrift_core.arrays import Floats, Ints
from linkdrift_core.jit import kernel

# Keeps every root strictly outside the unit circle.
_MAX_PARTIAL_CORRELATION = 0.9999


@kernel
def whiten(values: Floats, ar: Floats, ma: Floats, lag: int) -> Floats:
    """Solve (1 − Σ ma_k B^(k·lag)) e = (1 − Σ ar_k B^(k·lag)) values for e, with zeros before the start."""
    errors = np.empty(len(values))
    for t in range(len(values)):
        error = values[t]
        for k in range(len(ar)):
            if t >= (k + 1) * lag:
                error -= ar[k] * values[t - (k + 1) * lag]
        for k in range(len(ma)):
            if t >= (k + 1) * lag:
                error += ma[k] * errors[t - (k + 1) * lag]
        errors[t] = error
    return errors


def stable_coefficients(free: Floats) -> Floats:
    """Map any numbers to the coefficients of a stationary polynomial, by way of partial correlations."""
    coefficients: list[float] = []
    for partial in (_MAX_PARTIAL_CORRELATION * np.tanh(free)).tolist():
        coefficients = [c - partial * r for c, r in zip(coefficients, coefficients[::-1], strict=True)] + [partial]
    return np.array(coefficients, dtype=float)


def predict_linear(innovations: Callable[[Floats], Floats], values: Floats, origins: Ints, leads: Ints) -> Floats:
    """Forecasts of any model whose one-step errors are a causal linear filter of the series.

    A value is its forecast plus Σ ψ_j e_{t−j} over the errors since the origin. That holds whatever the later values
    are, so zeros stand in for the future, and one pass of the filter serves every origin.
    """
    reach = int(leads.max())
    padded = np.concatenate([values, np.zeros(reach)])
    impulse = np.zeros(len(padded))
    impulse[-reach] = 1
    response = innovations(impulse)[-reach:]
    psi = whiten(impulse[-reach:] / response[0], np.empty(0), -response[1:] / response[0], 1)
    since_origin = sliding_window_view(innovations(padded), reach)[origins + 1]
    # Not by scipy.signal, which with scipy.stats would add 25 MB and half a second to every start of the service.
    size = next_fast_len(2 * reach - 1, real=True)
    return padded[origins[:, None] + leads] - irfft(rfft(since_origin, size) * rfft(psi, size), size)[:, leads - 1]
