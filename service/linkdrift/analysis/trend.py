"""A file's series as a smooth trend and noise."""

from linkdrift.ingest.files import Series
from linkdrift_core.particle import TREND_METHODS, Trend, fit_trend


def fit_trends(series: Series, method: str, lag: int, particles: int, seed: int) -> list[Trend]:
    """The trend by one method, or by `all` of them with the likeliest first."""
    methods = [each for each in TREND_METHODS if method in (each, "all")]
    trends = [fit_trend(series.values, each, lag=lag, particles=particles, seed=seed) for each in methods]
    return sorted(trends, key=lambda trend: -trend.log_likelihood)
