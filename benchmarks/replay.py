"""A table of rates through an engine."""

from typing import NamedTuple

import numpy as np

from linkdrift.engine.commands import Flush, Ingest
from linkdrift.engine.engine import Engine
from linkdrift.engine.results import Outcome
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.config import EngineConfig
from linkdrift.model.names import series_id
from linkdrift_core.detection.tables import BLANK_SCORED


class Result(NamedTuple):
    scored: np.ndarray  # SCORED, by time and link
    alarms: list[Alarm]  # as each last stood


def batch_of(times: np.ndarray, links: list[str], rates: np.ndarray, metric: str = BYTES, source: str = "") -> Batch:
    """NaN is a missing point."""
    rows, columns = np.nonzero(~np.isnan(rates))
    points = np.zeros(len(rows), POINT)
    points["time"], points["series"], points["value"] = times[rows], columns, rates[rows, columns]
    points["kind"] = Kind.RATE
    return Batch(list(links), [metric] * len(links), [source] * len(links), points)


def tabulate(times: np.ndarray, links: list[str], outcomes: list[Outcome], metric: str = BYTES) -> Result:
    scored = np.concatenate([outcome.scored for outcome in outcomes])
    ids = np.array([series_id(link, metric) for link in links])
    scored, order = scored[np.isin(scored["series"], ids)], np.argsort(ids)
    table = np.tile(BLANK_SCORED, (len(times), len(links)))
    rows = np.minimum(times.searchsorted(scored["time"]), len(times) - 1)
    table[rows, order[ids[order].searchsorted(scored["series"])]] = scored
    return Result(table, list({alarm.id: alarm for outcome in outcomes for alarm in outcome.alarms}.values()))


def replay(times: np.ndarray, links: list[str], rates: np.ndarray, config: EngineConfig, metric: str = BYTES) -> Result:
    engine, now = Engine(config), int(times.max())
    outcomes = [engine.apply(Ingest(now, batch_of(times, links, rates, metric))), engine.apply(Flush(now))]
    return tabulate(times, links, outcomes, metric)
