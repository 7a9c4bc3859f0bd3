"""A decomposition as text, as JSON and as a picture."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from linkdrift.analysis.decomposition import SeriesDecomposition
from linkdrift.cli.each_series import Outcomes, points_of
from linkdrift.cli.output import plot_axis, print_table, say
from linkdrift.ingest.files import Series
from linkdrift.model.times import format_time
from linkdrift_core.seasonal import BoxCox, Decomposition

_PARTS = {"trend": "trend", "weekday": "day of week", "intraday": "time of day", "ar": "AR part"}
_SIGNIFICANT = 0.01
_Z95 = 1.96
_MOST_PLOTTED = 4


def entry(series: Series, analysis: SeriesDecomposition) -> dict[str, Any]:
    result = analysis.result
    columns = {
        "value": analysis.means,
        "fitted": result.fitted,
        "level": result.transform.invert(result.components["trend"].mean),
    }
    for part, component in result.components.items():
        columns |= {part: component.mean, f"{part}_sd": component.sd}
    return asdict(result.ranking[0]) | {
        "models": [asdict(fit) for fit in result.ranking],
        "box_cox": asdict(result.transform),
        "diagnostics": asdict(result.diagnostics),
        "profile": analysis.profile,
        "points": points_of([*map(format_time, analysis.starts.tolist())], columns | {"residual": result.residuals}),
    }


def _transform_name(transform: BoxCox) -> str:
    name = {0.0: "logarithms", 1.0: "no transform"}.get(transform.power, f"Box-Cox power {transform.power:g}")
    return name + (f" after adding {transform.shift:.3g} for the zeros" if transform.shift else "")


def _describe_fit(result: Decomposition) -> None:
    best, checks = result.ranking[0], result.diagnostics
    rows = [
        [fit.model, round(fit.log_likelihood), round(fit.aic), f"{fit.aic - best.aic:+9.1f}"] for fit in result.ranking
    ]
    print_table(["model", "log likelihood", "AIC", "over best"], rows)
    say()
    parts = [[_PARTS[part], best.variances[part], mean.std()] for part, (mean, _) in result.components.items()]
    parts.append(["residual", best.variances["noise"], np.nanstd(result.residuals)])
    print_table(["part", "noise variance", "spread (sd)"], parts)
    say()
    if best.ar:
        say("AR coefficients: " + ", ".join(f"{a:.3f}" for a in best.ar))
    normal = "not normal" if checks.normality_p < _SIGNIFICANT else "may be normal"
    white = "correlated" if checks.ljung_box_p < _SIGNIFICANT else "may be uncorrelated"
    say(f"Errors: {normal} (chi-squared {checks.normality:.1f}, p = {checks.normality_p:.2g})")
    say(f"Errors: {white} (Ljung-Box {checks.ljung_box:.1f}, p = {checks.ljung_box_p:.2g})")
    say(
        "Autocorrelation at "
        + ", ".join(f"{lag}h: {checks.autocorrelation[lag - 1]:+.2f}" for lag in (1, 2, 3, 12, 24))
    )


def describe(done: list[tuple[Series, SeriesDecomposition]]) -> None:
    """The profiles come last and together, to be pasted as one."""
    for series, analysis in done:
        result, missing = analysis.result, int(np.isnan(analysis.means).sum())
        hours = f"{len(analysis.means):,} hours" + (f", {missing:,} of them missing" if missing else "")
        say(f"{series.name}: {result.ranking[0].model} fits best ({hours}; {_transform_name(result.transform)})")
        say()
        _describe_fit(result)
        say()
    say("# For the service's settings file")
    for _, analysis in done:
        for line in (*_toml_lines(analysis.profile), ""):
            say(line)


def _draw_residuals(histogram: Any, correlogram: Any, result: Decomposition) -> None:
    errors = result.innovations[~np.isnan(result.innovations)]
    histogram.hist(errors.clip(-5, 5), bins=40, range=(-5, 5), density=True, color="0.6")
    grid = np.linspace(-5, 5, 101)
    histogram.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="C1")
    histogram.set_title("standardised errors of prediction, and the normal law")
    autocorrelation, limit = result.diagnostics.autocorrelation, _Z95 / np.sqrt(len(errors))
    correlogram.axhspan(-limit, limit, color="0.9")
    correlogram.bar(np.arange(1, len(autocorrelation) + 1), autocorrelation, width=0.5)
    correlogram.set_title("their autocorrelation, by lag in hours")


def draw(path: Path, outcomes: Outcomes[SeriesDecomposition]) -> None:
    with outcomes.panels(path, _MOST_PLOTTED, len(_PARTS) + 4, height=1.5) as panels:
        for series, analysis, axes in panels:
            traffic, *parts, residual, histogram, autocorrelation = axes[:, 0]
            result, times = analysis.result, plot_axis(analysis.starts)
            traffic.plot(times, analysis.means, color="0.6", linewidth=0.7)
            traffic.plot(times, result.transform.invert(result.components["trend"].mean))
            title = f"{series.name}: {result.ranking[0].model}, {_transform_name(result.transform)}"
            traffic.set(title=title, ylabel=series.unit)
            for panel, (part, name) in zip(parts, _PARTS.items(), strict=True):
                panel.sharex(traffic)
                panel.set_title(name if part in result.components else f"{name}: not in this model")
                if part in result.components:
                    mean, sd = result.components[part]
                    panel.fill_between(times, mean - _Z95 * sd, mean + _Z95 * sd, alpha=0.25, linewidth=0)
                    panel.plot(times, mean, linewidth=0.8)
            residual.plot(times, result.residuals, color="0.4", linewidth=0.5)
            residual.set_title("residual")
            _draw_residuals(histogram, autocorrelation, result)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in value)
        return f'"{"".join(escaped)}"'
    return str(value).lower()


def _toml_lines(profile: dict[str, Any]) -> list[str]:
    return ["[[profiles]]", *(f"{key} = {_toml(value)}" for key, value in profile.items())]
