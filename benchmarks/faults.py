"""Adds faults of known kinds to real traffic, and writes the result as a case that the scorer reads."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

HOUR, DAY, WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(weeks=1)

# By kind, the range of the factor on the traffic. A ramp reaches its factor, or the inverse, as it ends.
USUAL = {"outage": (0, 0), "drop": (0.4, 0.7), "spike": (2, 4), "shift": (1.3, 1.8), "ramp": (1.65, 2.3)}
MILD = {"outage": (0, 0), "drop": (0.65, 0.85), "spike": (1.5, 2), "shift": (1.15, 1.35), "ramp": (1.25, 1.5)}
_HOURS = {"outage": (0.2, 1.5), "drop": (1, 4), "spike": (0.05, 0.25), "shift": (3, 12), "ramp": (4, 10)}
_APART = 12 * HOUR  # between two faults of one link
_GROSS = 3  # times off the day's median: the trace's own excursions, which the scorer does not charge


class Fault(NamedTuple):
    kind: str
    link: int
    first: int  # rows
    last: int


def step_of(traffic: pd.DataFrame) -> pd.Timedelta:
    return pd.Series(traffic.index).diff().median()


def excursions(traffic: pd.DataFrame) -> np.ndarray:
    median = traffic.rolling(DAY, center=True).median()
    return ((traffic > _GROSS * median) | (traffic < median / _GROSS)).to_numpy()


def add_faults(
    traffic: pd.DataFrame, allowed: np.ndarray, per_link_week: float, seed: int, sizes: dict = USUAL
) -> tuple[pd.DataFrame, list[Fault]]:
    """The kinds take turns. Each fault lies where `allowed` is true, and where the link has ordinary traffic."""
    random, step, rates = np.random.default_rng(seed), step_of(traffic), traffic.to_numpy(float, copy=True)
    free = allowed & (rates > 0) & ~excursions(traffic)
    wanted, kinds, faults = round(per_link_week * free.sum() * (step / WEEK)), list(sizes), []
    for row, link in random.permutation(np.argwhere(free)).tolist():
        if len(faults) == wanted:
            break
        kind = kinds[len(faults) % len(kinds)]
        stop = row + max(round(random.uniform(*_HOURS[kind]) * HOUR / step), 1)
        if stop >= len(rates) or not free[max(row - 1, 0) : stop, link].all():
            continue
        factor = random.uniform(*sizes[kind])
        if kind == "ramp":
            factor **= random.choice([-1, 1]) * np.linspace(0, 1, stop - row)
        rates[row:stop, link] *= factor
        free[max(row - _APART // step, 0) : stop + _APART // step, link] = False
        faults.append(Fault(kind, link, row, stop - 1))
    return pd.DataFrame(rates, traffic.index, traffic.columns), sorted(faults, key=lambda fault: fault.first)


def write_case(
    folder: Path, traffic: pd.DataFrame, warm_up_days: int, per_link_week: float, seed: int, sizes: dict = USUAL
) -> None:
    times, links = traffic.index, traffic.columns
    warm = np.broadcast_to((times >= times[0] + warm_up_days * DAY)[:, None], traffic.shape)
    changed, faults = add_faults(traffic, warm, per_link_week, seed, sizes)
    events = [(fault.kind, times[fault.first], times[fault.last], links[fault.link], "", "") for fault in faults]
    edges = np.diff(excursions(traffic).T.astype(int), prepend=0, append=0)
    spans = zip(np.argwhere(edges > 0).tolist(), np.argwhere(edges < 0).tolist(), strict=True)
    gross = [(links[link], times[first], times[stop - 1]) for (link, first), (_, stop) in spans]

    folder.mkdir(parents=True)
    changed.to_csv(folder / "traffic.csv.gz", float_format="%.6g", compression={"method": "gzip", "compresslevel": 1})
    pd.DataFrame(events, columns=["kind", "start", "end", "links", "flow", "failed"]).to_csv(folder / "events.csv")
    pd.DataFrame(gross, columns=["link", "start", "end"]).to_csv(folder / "excursions.csv")
    (folder / "case.json").write_text(json.dumps({"warm_up_days": warm_up_days}))
