"""What a silent sender carries, by the counter at the other end of its cable."""

import numpy as np

from linkdrift.analysis.estimates.live import LiveEstimates, NetworkStatus, read_on_grid
from linkdrift.runtime import Service
from linkdrift_core.network import Simple

FAR_END = "far-end"
_LEAST_POINTS = 20  # that both ends have, for a 95th percentile of their difference


async def use_far_ends(service: Service, status: NetworkStatus, live: LiveEstimates, far_ends: dict[str, str]) -> None:
    """Replace the kriged estimates wherever the far end has a point. The interval is how well the two ends agreed."""
    for column, link in enumerate(live.links):
        view = status.views.get(link)
        if not (view and status.step and len(live.times) and status.state(link) == "down"):
            continue
        past = int(view.latest["time"]) // status.step + np.arange(-Simple.window, 0)
        both = await read_on_grid(service, [link, far_ends[link]], status.metric, past, status.step)
        sent, received = both[(both > 0).all(axis=1)].T
        if len(sent) < _LEAST_POINTS:
            continue
        framing = np.median(sent / received)
        margin = np.quantile(np.abs(sent / (framing * received) - 1), 0.95)
        now = await read_on_grid(service, [far_ends[link]], status.metric, live.times // status.step, status.step)
        rows = np.flatnonzero(np.isfinite(now[:, 0]))
        rate = framing * now[rows, 0]
        found = (rate, rate * max(1 - margin, 0), rate * (1 + margin), FAR_END)
        for table, values in zip(live.estimates, found, strict=True):
            table[rows, column] = values
