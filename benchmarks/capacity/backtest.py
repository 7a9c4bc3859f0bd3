"""Fill dates against what then happened, beside a straight line through the daily peaks.

A case is a link, a day on which the question is asked, and a threshold. The threshold is set from the past alone, so
no case is chosen for its outcome. The true day and the line are worked out here, with none of the product's code.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from linkdrift.model.times import DAY
from linkdrift_core.capacity.days import daily_peaks
from linkdrift_core.capacity.fill import fill_days
from linkdrift_core.capacity.trend import fit_trends

GROWTHS = (0.005, 0.01, 0.02)  # a day; each is added once as steady and once as compound growth
DAYS_TO_FILL = (7, 14, 28)  # by the added growth alone
HEADROOMS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0)  # where none is added
FIRST_ASKED, LEAST_AHEAD = 14, 14  # days
LINE_DAYS = 84  # as many as the product keeps
MEDIAN_LAG = 3  # days by which a week's median trails a rising line
YEAR = 366
MISSES = 0.1  # the share that a range is allowed
_SCORE_OFFSET = 7  # days, so that one day is not far from two


class Traffic(NamedTuple):
    name: str
    rates: pd.DataFrame
    adds_growth: bool
    asked_every: int = 7  # days


class Cases(NamedTuple):
    """Days count from the last whole one. A range is its earliest, expected and latest day; infinite if none."""

    peaks: np.ndarray  # as the product has kept them
    thresholds: np.ndarray
    truth: np.ndarray  # infinite if the data end first
    seen: np.ndarray  # days that follow in the data
    line: np.ndarray  # its range

    def take(self, which: np.ndarray) -> "Cases":
        return Cases(*(each[which] for each in self))


class Marks(NamedTuple):
    decided: int  # cases in which the data show whether the range held
    held: float
    too_late: float  # the share of those that filled before the range
    bounded: float  # the share that had a latest day
    error: float  # days, the median, of the expected day of the links that filled
    interval_score: float  # Gneiting and Raftery's, on logged days: the width, and a charge for each miss


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True)


def traffic(shared: Path) -> Iterator[Traffic]:
    data = shared / "data"
    yield Traffic("Abilene", _read(data / "abilene/link_loads.csv.gz"), True)
    routing, flows = pd.read_csv(data / "geant2005/routing.csv", index_col=0), _read(data / "geant2005/flows.csv.gz")
    yield Traffic("GÉANT", flows.dropna(how="all").fillna(0)[routing.columns] @ routing.T, True)
    cortez = {name: _read(data / f"cortez/{name}.csv.gz")["bits"] for name in ("A5M", "B5M")}
    yield Traffic("cortez", pd.concat(cortez, axis=1, sort=True), True, asked_every=2)
    year = [_read(data / f"esnet2018/{name}.csv.gz") for name in ("links_year_scaled", "transatlantic")]
    yield Traffic("ESnet's year", pd.concat([each[~each.index.duplicated()] for each in year], axis=1), False, 14)


def true_peaks(times: np.ndarray, rates: np.ndarray, step: int) -> pd.Series:
    """By the day's number. A day that lacks a third of its points has none."""
    days = pd.Series(rates).groupby((times - 1) // DAY)
    peaks = days.agg(lambda day: np.quantile(day, 0.95, method="inverted_cdf"))
    return peaks.where(days.size() * step >= 2 / 3 * DAY).reindex(range(peaks.index[0], peaks.index[-1] + 1))


def straight_line(peaks: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Least squares, as `predict_linear`. Its range is where the 90 % prediction band meets the threshold."""
    days = np.arange(1 - len(peaks), 1)[np.isfinite(peaks)]
    peaks, count, ahead = peaks[np.isfinite(peaks)], len(days), np.arange(1, YEAR + 1) - MEDIAN_LAG
    line = np.polynomial.Polynomial.fit(days, peaks, 1)
    error = np.sqrt(((peaks - line(days)) ** 2).sum() / (count - 2))
    spread = error * np.sqrt(1 + 1 / count + (ahead - days.mean()) ** 2 / (count * days.var()))
    bands = line(ahead) + stats.t.ppf(1 - MISSES / 2, count - 2) * np.outer([1, 0, -1], spread)
    return _first_day(bands >= thresholds[:, None, None])


def _first_day(is_full: np.ndarray) -> np.ndarray:
    return np.where(is_full.any(axis=-1), is_full.argmax(axis=-1) + 1, np.inf)


def cases_of(traffic: Traffic) -> Cases:
    return Cases(*map(np.concatenate, zip(*_cases(traffic), strict=True)))


def _cases(traffic: Traffic) -> Iterator[Cases]:
    steady = [lambda days, rate=rate: 1 + rate * days for rate in GROWTHS]
    compound = [lambda days, rate=rate: (1 + rate) ** days for rate in GROWTHS]
    growths = steady + compound if traffic.adds_growth else [np.ones_like]
    for _, series in traffic.rates.items():
        times = series.dropna().index.as_unit("ms").asi8
        step = int(np.median(np.diff(times)))
        for growth in growths:
            rates = series.dropna().to_numpy() * growth((times - times[0]) / DAY)
            by_day = true_peaks(times, rates, step)
            by_day = by_day.loc[by_day.first_valid_index() : by_day.last_valid_index()]
            peaks, busy = by_day.to_numpy(), by_day.rolling(7, min_periods=1).median().to_numpy()
            for today in range(FIRST_ASKED - 1, len(peaks) - LEAST_AHEAD, traffic.asked_every):
                if not (busy[today] > 0 and np.isfinite(peaks[today])):
                    continue
                rises = growth(today + np.array(DAYS_TO_FILL)) / growth(today) if traffic.adds_growth else HEADROOMS
                thresholds, known = busy[today] * np.array(rises), times <= (by_day.index[today] + 1) * DAY
                each = np.ones(len(thresholds), int)
                yield Cases(
                    daily_peaks(times[known], rates[known], step)["peaks"].repeat(len(each), axis=0),
                    thresholds,
                    _first_day(busy[today + 1 :] >= thresholds[:, None]),
                    each * (len(peaks) - 1 - today),
                    straight_line(peaks[: today + 1][-LINE_DAYS:], thresholds),
                )


def our_fills(cases: Cases) -> np.ndarray:
    return fill_days(fit_trends(cases.peaks), cases.thresholds)


def ranges_of(fills: np.ndarray) -> np.ndarray:
    return np.column_stack([fills[name] for name in ("earliest", "expected", "latest")])


def marks(cases: Cases, ranges: np.ndarray) -> Marks:
    """A link that has not filled when the data end is a miss if its range has passed, and is otherwise undecided.

    That leaves out cases that may well have held, and none that is known to have missed.
    """
    (earliest, expected, latest), truth, end = ranges.T, cases.truth, cases.seen + 1
    filled = np.isfinite(truth)
    too_late, too_early = truth < earliest, np.minimum(truth, end) > latest
    decided = filled | too_early
    # Days past the end of the data count as that end, so the score can take in every case.
    low, high, day = (np.log(np.minimum(each, end) + _SCORE_OFFSET) for each in (earliest, latest, truth))
    outside = np.maximum(low - day, 0) + np.maximum(day - high, 0)
    return Marks(
        int(decided.sum()),
        float(1 - (too_late | too_early)[decided].mean()),
        float(too_late[decided].mean()),
        float(np.isfinite(latest[decided]).mean()),
        float(np.quantile(abs(expected[filled] - truth[filled]), 0.5, method="lower")),
        float(np.mean(high - low + 2 / MISSES * outside)),
    )
