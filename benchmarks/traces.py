"""The real traces without any added fault, as tables of bits a second."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.faults import DAY, WEEK


def _read(shared: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(shared / "data" / f"{name}.csv.gz", index_col=0)
    return table.set_axis(pd.to_datetime(table.index, utc=True)).dropna(axis=1, how="all")


def abilene(shared: Path) -> pd.DataFrame:
    return _read(shared, "abilene/link_loads")


def geant2005(shared: Path) -> pd.DataFrame:
    flows = _read(shared, "geant2005/flows")
    routing = pd.read_csv(shared / "data" / "geant2005" / "routing.csv", index_col=0)
    return (flows.fillna(0) @ routing[flows.columns].T).asfreq("15min")


def geant2020(shared: Path) -> pd.DataFrame:
    return _read(shared, "geant2020_snmp/links")


def cortez(shared: Path, name: str, copies: int = 7) -> pd.DataFrame:
    """One smooth link, as several that each start a week further on and wrap round."""
    series = _read(shared, f"cortez/{name}")["bits"].asfreq("5min")
    start = series.index[0].ceil(DAY)
    series = series[start : start + (series.index[-1] - start) // WEEK * WEEK].iloc[:-1]
    week = WEEK // series.index.freq
    return pd.DataFrame({f"{name}-{lag}": np.roll(series, -lag * week) for lag in range(copies)}, series.index)


def cesnet(shared: Path) -> pd.DataFrame:
    """Five hosts. Their stamps drift, so they are put on the ten minutes."""
    names = sorted(path.name.removesuffix(".csv.gz") for path in (shared / "data" / "cesnet").glob("*.csv.gz"))
    hosts = pd.DataFrame({name: _read(shared, f"cesnet/{name}")["n_bytes"] for name in names})
    return hosts.resample("10min").mean() * 8 / 600


def esnet(shared: Path) -> pd.DataFrame:
    """Four transatlantic links for a year, by the hour."""
    return _read(shared, "esnet2018/transatlantic").resample("1h").mean()
