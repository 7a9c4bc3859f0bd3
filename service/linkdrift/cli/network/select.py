"""`linkdrift network select`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from linkdrift.cli.network.shared import ModelFileOption, TopologyOption, load_estimator, metric_of
from linkdrift.cli.options import JsonOption, PlotOption, ReadOptions, load_series, reads_files
from linkdrift.cli.output import check_output, figure, print_json, print_table
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Floats

_USUAL_COUNT = 10
_RANDOM_DRAWS = 30


@reads_files
def select(
    reading: ReadOptions,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Link loads, if all were measured once.")
    ] = None,
    topology: TopologyOption = None,
    model_file: ModelFileOption = None,
    count: Annotated[int | None, typer.Option("--count", "-k", min=1, help="Links to add; 10 by default.")] = None,
    observe: Annotated[list[str] | None, typer.Option(metavar="LINKS", help="Those that are watched already.")] = None,
    json: JsonOption = False,
    plot: PlotOption = None,
) -> None:
    """Choose the links whose measurement says most about all the others."""
    from linkdrift.estimates.offline import chosen
    from linkdrift_core.network import select

    check_output(plot, plot=True)
    links, covariance, model = _covariance(file, reading, topology, model_file)
    mask = chosen(links, observe or [], "--observe")
    watched, others = np.flatnonzero(mask).tolist(), np.flatnonzero(~mask)
    count = count or min(_USUAL_COUNT, len(others))
    best = select(covariance, count, watched)
    draws = [np.random.default_rng(seed).choice(others, count, replace=False) for seed in range(_RANDOM_DRAWS)]
    by_chance = np.mean([select(covariance, 0, [*watched, *draw]).remaining for draw in draws], axis=0)
    rows = list(zip([links[link] for link in best.links], mask[best.links], best.remaining, by_chance, strict=True))
    if plot:
        _draw(plot, [row[0] for row in rows], best.remaining, by_chance)
    if json:
        keys = ("link", "watched", "variance_left", "variance_left_at_random")
        print_json({"model": model, "series": [dict(zip(keys, row, strict=True)) for row in rows]})
    else:
        print_table(
            ["", "link", "% of variance left", "% if chosen at random"],
            [
                ("watched" if known else rank, link, round(100 * left, 2), round(100 * chance, 2))
                for rank, (link, known, left, chance) in enumerate(rows, 1 - len(watched))
            ],
            f"The links to watch, best first, by the {model} model",
        )


def _covariance(
    file: Path | None, reading: ReadOptions, topology: Path | None, model_file: Path | None
) -> tuple[tuple[str, ...], Floats, str]:
    """From a model file; else from the loads, if they cover every link; else from the routing alone."""
    from linkdrift.estimates.offline import rates_of
    from linkdrift_core.network import Simple
    from linkdrift_core.network.prediction import LEAST_POINTS

    if not (file or topology or model_file):
        raise InputError("give a file of link loads, a --topology or a --model-file")
    series = load_series(file, reading, aligned=True) if file else []
    metric = metric_of(series, reading) if series else ""
    estimator = load_estimator([each.link for each in series if each.metric == metric], None, topology, model_file)
    if series and not estimator.learned:
        rates = rates_of(series, estimator.links, metric)
        if np.isfinite(rates).sum(axis=0).max() < LEAST_POINTS:
            raise InputError(f"a choice from link loads needs at least {LEAST_POINTS} points in time")
        moments = Simple().moments(rates / (np.nanmax(np.abs(rates)) or 1))
        known = np.flatnonzero(np.isfinite(moments.mean))
        if len(known) == len(estimator.links) or not estimator.topology:
            return tuple(estimator.links[link] for link in known), moments.covariance[np.ix_(known, known)], "simple"
    assert estimator.topology is not None
    links, model = estimator.topology.link_names, estimator.learned.model if estimator.learned else "ordinary"
    return links, estimator.routed_model(model).typical_covariance()[: len(links), : len(links)], model


def _draw(path: Path, links: list[str], best: Floats, by_chance: Floats) -> None:
    with figure(path, height=4.5) as axes:
        panel = axes[0, 0]
        panel.plot(100 * np.append(1, best), "o-", label="chosen")
        panel.plot(100 * np.append(1, by_chance), "s--", label="at random")
        panel.set_xticks(range(len(links) + 1), ["none", *links], rotation=90)
        panel.set(title="What stays unknown as links are added", ylabel="% of variance left", ylim=(0, None))
        panel.legend(frameon=False)
