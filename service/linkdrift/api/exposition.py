"""The per-series and per-alarm lines of `/metrics`.

prometheus-client builds an object for each sample, which is too slow here. Instead each series' labels are spelled
once, as a `%` template, and one formatting call fills in a whole block of series.
"""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from linkdrift.model.alarm import Alarm
from linkdrift.model.config import matches
from linkdrift.model.documents import alarm_url, fires, name_labels
from linkdrift.runtime import Latest
from linkdrift.settings import ExportSettings, Figure
from linkdrift_core.arrays import Bools
from linkdrift_core.detection.catalog import DETECTOR_NAMES

BLOCK = 1000  # series; the event loop gets a turn after each

_FAMILIES: dict[Figure, tuple[str, str]] = {
    "score": ("linkdrift_score", "The series' latest score; higher is stranger."),
    "rate": ("linkdrift_rate", "The series' latest rate, per second; the metric bytes is in bytes."),
    "expected": ("linkdrift_expected", "The rate that was expected."),
    "lower": ("linkdrift_lower", "The bottom of the expected band."),
    "upper": ("linkdrift_upper", "The top of the expected band."),
    "detectors": ("linkdrift_detector_score", "Each detector's own score."),
}


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def _labels(link: str, metric: str, **others: str) -> bytes:
    labels = {"link": link, "metric": metric} | others | name_labels(link)
    return ",".join([f'{name}="{_escaped(value)}"' for name, value in labels.items()]).encode()


def _heading(name: str, meaning: str) -> bytes:
    return f"# HELP {name} {meaning}\n# TYPE {name} gauge\n".encode()


def _alarm_labels(alarm: Alarm) -> bytes:
    role = {"role": alarm.role} if alarm.role else {}
    return _labels(alarm.links[0], alarm.metric, kind=alarm.kind, severity=alarm.severity, **role)


def alarm_lines(alarms: list[Alarm], page: str) -> Iterator[bytes]:
    firing = list(filter(fires, alarms))
    yield _heading("linkdrift_alarm", "1 on the first link of each open alarm that is not silenced.")
    # Two alarms may agree in all their labels, and a repeated series would spoil the scrape.
    for labels in dict.fromkeys(map(_alarm_labels, firing)):
        yield b"linkdrift_alarm{%b} 1\n" % labels
    yield _heading("linkdrift_alarm_info", "Each of those alarms' sentence and address, for notifications.")
    for alarm in firing:
        labels = _labels(alarm.links[0], alarm.metric, summary=alarm.summary, url=alarm_url(page, alarm))
        yield b"linkdrift_alarm_info{%b} 1\n" % labels


class _Block(NamedTuple):
    links: list[str | None]
    metrics: list[str | None]
    templates: list[bytes]  # each line from its first label on; empty for a row that is not exported
    exported: Bools


class SeriesLines:
    def __init__(self, export: ExportSettings) -> None:
        self.export = export
        self._blocks: dict[int, _Block] = {}

    def render(self, columns: Latest) -> Iterator[bytes]:
        for figure in dict.fromkeys(self.export.figures):
            name, meaning = _FAMILIES[figure]
            yield _heading(name, meaning)
            if figure == "detectors":
                for detector in DETECTOR_NAMES:
                    yield from self._family(columns, detector, f'{name}{{detector="{detector}",'.encode())
            else:
                yield from self._family(columns, figure, f"{name}{{".encode())

    def _family(self, columns: Latest, field: str, opening: bytes) -> Iterator[bytes]:
        for first in range(0, len(columns.links), BLOCK):
            block = self._block(columns, first)
            latest = columns.latest[first : first + len(block.links)]
            shown = block.exported & np.isfinite(latest[field])
            if self.export.min_score is not None:
                shown &= latest["score"] >= self.export.min_score
            template = opening.join([b"", *compress(block.templates, shown.tolist())])
            yield template % tuple(latest[field][shown].tolist())

    def _block(self, columns: Latest, first: int) -> _Block:
        """Only a block in which a name has changed is spelled again."""
        links, metrics = columns.links[first : first + BLOCK], columns.metrics[first : first + BLOCK]
        block = self._blocks.get(first)
        if block is None or block.links != links or block.metrics != metrics:
            templates = list(map(self._template, links, metrics))
            block = self._blocks[first] = _Block(links, metrics, templates, np.array(list(map(bool, templates))))
        return block

    def _template(self, link: str | None, metric: str | None) -> bytes:
        if link is None or metric is None:
            return b""
        if not (matches(link, self.export.links) and matches(metric, self.export.metrics)):
            return b""
        return _labels(link, metric).replace(b"%", b"%%") + b"} %.7g\n"
