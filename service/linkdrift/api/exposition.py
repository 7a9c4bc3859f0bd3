"""The per-series and per-alarm lines of `/metrics`.

prometheus-client builds an object for each sample, which is too slow here. Instead each series' labels are spelled
once, as a `%` template, and one formatting call fills in a whole block of series.
"""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from linkdrift.model.alarm import Alarm
from linkdrift.model.config import matches
from linkdrift.model.documents import alarm_url, fires, level_labels, name_labels, subject_labels
from linkdrift.model.tools import Tools, tool_links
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


def _spelled(labels: dict[str, str]) -> bytes:
    return ",".join([f'{name}="{_escaped(value)}"' for name, value in labels.items()]).encode()


def _heading(name: str, meaning: str) -> bytes:
    return f"# HELP {name} {meaning}\n# TYPE {name} gauge\n".encode()


def _alarm_labels(alarm: Alarm) -> bytes:
    return _spelled(subject_labels(alarm) | {"kind": alarm.kind} | level_labels(alarm))


def _info_key(alarm: Alarm) -> dict[str, str]:
    """What the rules find an alert's sentence by."""
    return {name: value for name, value in subject_labels(alarm).items() if name != "role"} | level_labels(alarm)


def alarm_lines(alarms: list[Alarm], page: str, tools: Tools = (), ended: Iterable[Alarm] = ()) -> Iterator[bytes]:
    """`ended` are alarms whose last sentence is still to be scraped."""
    firing = list(filter(fires, alarms))
    yield _heading("linkdrift_alarm", "1 for each open alarm that is not silenced, on the link that it notified for.")
    # Two alarms may agree in all their labels, and a repeated series would spoil the scrape.
    for labels in dict.fromkeys(map(_alarm_labels, firing)):
        yield b"linkdrift_alarm{%b} 1\n" % labels
    yield _heading("linkdrift_alarm_info", "Each of those alarms' sentence, cause and address, for notifications.")
    keyed = [(_spelled(_info_key(alarm)), alarm) for alarm in firing]
    taken = {key for key, _ in keyed}
    keyed += [(key, alarm) for alarm in ended if (key := _spelled(_info_key(alarm))) not in taken]
    for key, alarm in keyed:
        known = {"cause": alarm.cause, "end_reason": alarm.end_reason}
        info = {"alarm": alarm.id, "summary": alarm.summary, "url": alarm_url(page, alarm)}
        info |= {name: value for name, value in known.items() if value}
        yield b"linkdrift_alarm_info{%b,%b} 1\n" % (key, _spelled(info))
    if tools:
        yield _heading("linkdrift_alarm_tool", "The links to other tools of the alarms that are not minor.")
        for _, alarm in keyed:
            for link in () if alarm.minor else tool_links(alarm, tools):
                yield b"linkdrift_alarm_tool{%b} 1\n" % _spelled(
                    {"alarm": alarm.id, "name": link.name, "url": link.url}
                )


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
        return _spelled({"link": link, "metric": metric} | name_labels(link)).replace(b"%", b"%%") + b"} %.7g\n"
