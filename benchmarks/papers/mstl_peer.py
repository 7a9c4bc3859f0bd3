"""statsforecast's MSTL, as a program, so that it can live in an environment of its own.

Usage: python mstl_peer.py HISTORIES.npz FORECASTS.npy HORIZON
"""

import sys

import numpy as np

# STL smooths at every point unless told to interpolate, which takes half a minute a fit for nearly the same forecast.
STRIDES = {"trend_jump": 48, "low_pass_jump": 24}


def main(source: str, target: str, horizon: str) -> None:
    from statsforecast.models import MSTL

    forecasts = []
    with np.load(source) as histories:
        for history in histories.values():
            known = np.flatnonzero(np.isfinite(history))
            filled = np.interp(np.arange(len(history)), known, history[known])  # MSTL takes no gaps
            forecasts.append(MSTL([288, 2016], stl_kwargs=STRIDES).forecast(filled, h=int(horizon))["mean"])
    np.save(target, forecasts)


if __name__ == "__main__":
    main(*sys.argv[1:])
