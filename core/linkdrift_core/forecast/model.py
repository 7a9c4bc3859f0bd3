"""What the three models share: the series they learn from, what they answer, and how they are fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import leastsq

from linkdrift_core.arrays import Bools, Floats, Ints

# A fit stops when a step gains less than this share of the squared error: about one unit of BIC on a month of data.
_TOLERANCE = 1e-4
_MAX_ITERATIONS = 25


@dataclass(frozen=True)
class History:
    """A regular series with no holes. Values that are not `seen` were filled in, and no fit is judged on them."""

    values: Floats
    seen: Bools
    periods: tuple[int, ...]  # none, the day, or the day and the week

    def __len__(self) -> int:
        return len(self.values)

    @property
    def burn_in(self) -> int:
        """How many values only start the models off."""
        return max(self.periods, default=1)

    @property
    def judged(self) -> Ints:
        return self.burn_in + np.flatnonzero(self.seen[self.burn_in :])

    def head(self, length: int) -> "History":
        return History(self.values[:length], self.seen[:length], self.periods)


class Model(Protocol):
    """A fitted model. Its `str` names it with its orders or parameters."""

    def refit(self, history: History) -> "Model":
        """The same orders, with parameters estimated afresh."""

    def predict(self, values: Floats, origins: Ints, leads: Ints) -> Floats:
        """At [i, j], the forecast of `values[origins[i] + leads[j]]` from `values[: origins[i] + 1]`."""


def least_squares(errors: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, float]:
    """The parameters with the least mean squared error, and that error."""
    first = errors(start)
    if not 0 < len(start) < len(first):
        return start, float(np.mean(first**2)) if len(first) else 0.0
    # A short first step, because a long one strands bounded parameters where their slope is flat.
    best, _, report, *_ = leastsq(
        errors,
        start,
        full_output=True,
        ftol=_TOLERANCE,
        maxfev=_MAX_ITERATIONS * (len(start) + 1),
        factor=0.5,
        diag=np.ones(len(start)),
    )
    return best, float(np.mean(report["fvec"] ** 2))


def bic(mean_square: float, parameters: int, count: int) -> float:
    return float(count * np.log(mean_square + 1e-20) + parameters * np.log(max(count, 2)))


def last_known(origins: Ints, leads: Ints, period: int, margin: int = 0) -> Ints:
    """For each target, the latest index at the same phase that lies `margin` or more before its origin."""
    return origins[:, None] + leads - period * -(-(leads + margin) // period)
