"""Where each stored field has moved to.

A path is a table's name and then the names of nested fields. A rule moves a path with all that is under it, and sees
the paths as the rules above it left them. So new rules go at the end, and an old path must never be used again.
`latest` also stands for the history, and `points` is the points of a logged batch.
"""

import functools


def _within(parent: str, **names: str) -> dict[str, str]:
    return {f"{parent}.{old}": f"{parent}.{new}" for old, new in names.items()}


def _into(old_parent: str, parent: str, **names: str) -> dict[str, str]:
    return {f"{old_parent}.{old}": f"{parent}.{new}" for old, new in names.items()}


_EPISODE_FIELDS = {
    "calm": "normal_points",
    "grave": "severe_points",
    "anchor": "level_before",
    "size": "magnitude",
    "wariness": "hold_down",
    "armed": "unconfirmed",
    "evidence": "signature",
}
_FORMAT_1_DETECTORS = ("seasonal", "kriging", "ewma", "changefinder", "record", "flow", "particle")

# A tuple splits an array into one field for each of its elements.
RENAMES: dict[str, str | tuple[str, ...]] = {
    # From format 1.
    "table": "groups",
    "cells": "matrices",
    "particles": "pools.particle",
    "pairs": "pools.changefinder",
    **_within("groups", cells="matrices", seats="allocated", size="extent", network="kriging"),
    **_within("members", swing="slow_mean", size="usual_size", learned="filled", troubled="in_episode"),
    **_within("members", shaken_by="moved_with", shaken_at="moved_at"),
    **_within("hops", seat="member"),
    **_into("info", "setups", step="step", plan="plan", group="group", seat="member", capacity_in_force="capacity"),
    **_into("info", "setups", particles="pools.particle", pair="pools.changefinder", packets="pair_index"),
    **_into("info", "setups", admin="admin", oper="oper", was_up="was_up"),
    **_into("info", "setups", final="final", first_time="first_time", points="points"),
    **_within("models", now="point", full="saturation", kriged="residual", former="former_trend"),
    **_within("models", carry="rebase", accepted="rebase_residual"),
    **_within("models.point", down="port_down", value="log_rate", kriged="residual", evidence="signature"),
    **_within("models.episode", **_EPISODE_FIELDS),
    **_within("models.saturation", **_EPISODE_FIELDS),
    **_within("models.baseline", shape="intraday", shape_visits="intraday_visits", resting="day_off_share"),
    **_within("models.baseline", rest="day_off_dip", rest_fit="day_off_fit", rest_norm="day_off_norm"),
    **_within("models.baseline.behind", sum="total", rest="day_off_dip"),
    **_within("models.baseline.ahead", sum="total", rest="day_off_dip"),
    "models.point.detectors": tuple(f"models.detectors.{name}.score" for name in _FORMAT_1_DETECTORS),
    **_into("models.point", "models.detectors.ewma", chart="chart", chart_limit="chart_limit", hurst="hurst"),
    **_into("models", "models.detectors.ewma", chart="control_chart", drift="excess"),
    **_into("models", "models.detectors.ewma", drift_seen="seen", drift_tails="tails"),
    **_into("models", "models.detectors", movement="changefinder", texture="changefinder.excess"),
    **_into("models", "models.detectors", extremes="record", beyond="record.margin", well_beyond="record.wide_margin"),
    **_within("models.detectors.record", mean="average"),
    **_into("models", "models.detectors", flow="flow.excess", flow_side="flow.side", sudden="particle.excess"),
    # From format 2.
    **_within("ports.sides.drift", mean="mean_level"),
}


def is_under(path: str, parent: str) -> bool:
    return path == parent or path.startswith(f"{parent}.")


@functools.cache
def current_paths(path: str, first_rule: int = 0) -> tuple[tuple[str, tuple[int, ...]], ...]:
    """What a stored path is called today, with the index into its array if it has been split."""
    for number, (old, new) in enumerate(list(RENAMES.items())[first_rule:], first_rule):
        if isinstance(new, str):
            path = new + path.removeprefix(old) if is_under(path, old) else path
        elif path == old:
            parts = ((index, current_paths(part, number + 1)) for index, part in enumerate(new))
            return tuple((found, (index, *rest)) for index, moved in parts for found, rest in moved)
    return ((path, ()),)
