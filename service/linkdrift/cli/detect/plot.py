"""The picture of a replay: traffic, band and alarms for a few links, under a map of all of them."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import date2num
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from linkdrift.analysis.replay import Replay
from linkdrift.cli.output import figure, plot_axis
from linkdrift.model.alarm import Alarm
from linkdrift.model.batch import BYTES
from linkdrift.model.text import counted
from linkdrift.model.times import MINUTE
from linkdrift_core.arrays import Floats, Ints, Structs

_PANELS = 8
_MAP_ROWS = 150  # more names than this cannot be read on one page
_MAP_COLUMNS = 600
_PANEL_INCHES, _ROW_INCHES = 1.7, 0.115
_NAME_LENGTH = 48
_GAP = 3  # steps, across which no line is drawn
_TRAFFIC, _BAND, _EXPECTED = "#1f2d3d", "#b5d3ee", "#3d85c6"
_SEVERITY = {"warning": "#f0a202", "critical": "#d7263d"}


def draw(path: Path, replay: Replay) -> None:
    batch, names = replay.measurements.batch, replay.names
    numbers = {key: number for number, key in enumerate(zip(batch.links, batch.metrics, strict=True))}
    alarms: dict[int, list[Alarm]] = defaultdict(list)
    for alarm in replay.alarms:
        for link in alarm.links:
            if (link, alarm.metric) in numbers:
                alarms[numbers[link, alarm.metric]].append(alarm)

    def trouble(series: int) -> float:
        return sum(alarm.score for alarm in alarms[series] if alarm.links[0] == batch.links[series])

    worst = sorted(range(len(names)), key=lambda series: (-trouble(series), not len(replay.scored[series])))
    shown = sorted(worst[:_PANELS])
    mapped = sorted(worst[:_MAP_ROWS]) if len(names) > _PANELS else []
    heights = [len(mapped) * _ROW_INCHES + 0.6] * bool(mapped) + [max(_PANEL_INCHES, 4 / len(shown))] * len(shown)
    times = np.concatenate([scored["time"] for scored in replay.scored])
    times = times if len(times) else batch.points["time"]
    span = int(times.min()), max(int(times.max()), int(times.min()) + MINUTE)
    with figure(path, len(heights), height=float(np.mean(heights)), width=14, sharex=True) as grid:
        axes = list(grid[:, 0])
        axes[0].get_gridspec().set_height_ratios(heights)
        if mapped:
            _draw_map(axes[0], replay, mapped, alarms, span)
        for panel, series in zip(axes[-len(shown) :], shown, strict=True):
            panel.set_title(f"{_short(names[series])}: {counted(len(alarms[series]), 'alarm')}", fontsize=9)
            _draw_traffic(panel, replay.scored[series], batch.metrics[series])
            _mark_alarms(panel, alarms[series], span[1])
        axes[-1].set_xlim(*plot_axis(span))
        axes[-1].set_xlabel("UTC")
        axes[0].figure.legend(handles=_key(), loc="outside upper right", ncols=5, frameon=False)


def _short(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else f"{name[: _NAME_LENGTH // 2]}…{name[-_NAME_LENGTH // 2 :]}"


def _key() -> list[Any]:
    return [
        Line2D([], [], color=_TRAFFIC, label="traffic"),
        Line2D([], [], color=_EXPECTED, label="expected"),
        Patch(color=_BAND, label="band"),
        *(Line2D([], [], color=color, marker="v", ls="", label=name) for name, color in _SEVERITY.items()),
    ]


def _draw_traffic(panel: Any, scored: Structs, metric: str) -> None:
    panel.set_ylabel("bit/s" if metric == BYTES else f"{_short(metric)}/s")
    panel.yaxis.set_major_formatter(EngFormatter())
    if not len(scored):
        return
    steps = np.diff(scored["time"])
    gaps = np.flatnonzero(steps > _GAP * np.median(steps)) + 1 if len(steps) else np.empty(0, np.int64)
    x = plot_axis(np.insert(scored["time"], gaps, scored["time"][gaps]))
    rate, expected, lower, upper = (
        np.insert(scored[name].astype(float), gaps, np.nan) * (8 if metric == BYTES else 1)
        for name in ("rate", "expected", "lower", "upper")
    )
    panel.fill_between(x, lower, upper, color=_BAND, lw=0, rasterized=True)
    panel.plot(x, expected, color=_EXPECTED, lw=0.6)
    panel.plot(x, rate, color=_TRAFFIC, lw=0.9 if len(x) < 2000 else 0.4, marker="." if len(x) < 100 else "")
    panel.set_ylim(0, _ceiling(rate, upper))


def _ceiling(rate: Floats, upper: Floats) -> float:
    """One huge burst must not flatten the rest."""
    rate, upper = rate[np.isfinite(rate)], upper[np.isfinite(upper)]
    if not len(rate) or rate.max() <= 0:
        return 1.0
    usual = np.quantile(rate, 0.95) or rate.max()
    return 1.1 * float(min(max(rate.max(), np.median(upper) if len(upper) else 0), 3 * usual))


def _mark_alarms(panel: Any, alarms: list[Alarm], last: int) -> None:
    top = panel.get_xaxis_transform()
    for severity, color in _SEVERITY.items():
        starts, lengths = _spans([alarm for alarm in alarms if alarm.severity == severity], last)
        panel.broken_barh(
            list(zip(starts, lengths, strict=True)), (0, 1), transform=top, color=color, alpha=0.22, lw=0.5, zorder=0
        )
        panel.plot(starts, np.full(len(starts), 0.97), "v", color=color, transform=top, ms=5)


def _spans(alarms: list[Alarm], last: int) -> tuple[Floats, Floats]:
    starts = date2num(plot_axis([alarm.start for alarm in alarms]))
    ends = date2num(plot_axis([last if alarm.end is None else alarm.end for alarm in alarms]))
    return starts, ends - starts


def _draw_map(
    panel: Any, replay: Replay, rows: list[int], alarms: dict[int, list[Alarm]], span: tuple[int, int]
) -> None:
    columns = max(1, min(_MAP_COLUMNS, max(map(len, replay.scored)) // 2))
    heat = np.full((len(rows), columns), np.nan)
    for highest, series in zip(heat, rows, strict=True):
        scored = replay.scored[series]
        slots: Ints = (scored["time"] - span[0]) * columns // (span[1] - span[0] + 1)
        np.fmax.at(highest, slots, scored["score"])
    known = heat[np.isfinite(heat)]
    low, high = np.quantile(known, [0.5, 0.998]) if len(known) else (0, 1)
    extent = (*date2num(plot_axis(span)), len(rows) - 0.5, -0.5)
    panel.imshow(heat, "Blues", aspect="auto", interpolation="nearest", extent=extent, vmin=low, vmax=high + 1e-6)
    for severity, color in _SEVERITY.items():
        marks = [(row, a) for row, series in enumerate(rows) for a in alarms[series] if a.severity == severity]
        starts, lengths = _spans([alarm for _, alarm in marks], span[1])
        places = [row for row, _ in marks]
        panel.hlines(places, starts, starts + lengths, color=color, lw=3)
        panel.plot(starts, places, "v", color=color, ms=4)
    names = replay.names
    panel.set_yticks(range(len(rows)), [_short(names[series]) for series in rows], fontsize=6.5)
    panel.tick_params(labelbottom=True)
    which = f"All {len(names)}" if len(rows) == len(names) else f"The {len(rows)} most alarmed of {len(names):,}"
    panel.set_title(
        f"{which} series; darker is a higher score. Below, the {_PANELS} most alarmed (--link picks others)."
    )
