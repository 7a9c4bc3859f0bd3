"""InfluxDB line protocol: `measurement,tag=value field=1i,other="text" time`."""

import math
import re
from collections.abc import Iterator

import numpy as np

from linkdrift.ingest import tables, words
from linkdrift.ingest.catalog import INDEX_FIELD, TEXT_FIELD
from linkdrift.ingest.decoded import FAR_TIME, MAX_COUNT, Decoded, check_rows
from linkdrift.ingest.mapper import Mapper, Samples
from linkdrift.ingest.mapping import SeriesLabels
from linkdrift.ingest.targets import IGNORED, MAX_NAME, Resolved
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY

# Nanoseconds in each unit of `precision`, in the spellings of both versions of the API.
PRECISIONS = {
    "ns": 1,
    "n": 1,
    "us": 10**3,
    "u": 10**3,
    "µ": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "m": 6 * 10**10,
    "h": 36 * 10**11,
}
# A coarser time read as a finer one falls in 1970.
EARLIEST = 365 * DAY
MAX_LINE = 2**16  # InfluxDB's own limit on a string or a series' key

# Every repeat is possessive, so that no line takes more than one pass.
_KEY = r"(?:[^\\,= \n]++|\\.)++"
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_NUMBER = r"-?+\d++[iu]|[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_VALUE = rf"(?:{_NUMBER}|{_STRING}|true|True|TRUE|false|False|FALSE|[tTfF])"
_SERIES = rf"(?:[^\\, \n]++|\\.)++(?:,{_KEY}=(?:[^\\, \n]++|\\.)++)*+"
_POINT = rf"({_SERIES}) ++({_KEY}={_VALUE}(?:,{_KEY}={_VALUE})*+)(?: ++(-?+\d{{1,19}}+))?+[ \t\r]*+"
_LINE = re.compile(rf"[ \t\r]*+(?:#.*+|{_POINT}|(.*+))(?:\n|\Z)", re.ASCII)
_FIELD = re.compile(rf"({_KEY})=({_STRING}|[^,]++)")
_TAG = re.compile(rf",({_KEY})=((?:[^\\,]++|\\.)++)")
_MEASUREMENT = re.compile(r"(?:[^\\,]++|\\.)++")
_ESCAPE = re.compile(r"\\([,= \\])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')

# Telegraf sends these as string fields unless told that they are tags.
_NAMING_FIELDS = frozenset(
    (
        *("ifName", "ifDescr", "ifAlias", "ifIndex", "description", "/interfaces/interface/state/description"),
        "/interfaces/interface/subinterfaces/subinterface/state/description",
        "etherStatsDataSource",
    )
)
_MAX_DIGITS = len(str(MAX_COUNT))
_DIGITS = re.compile(rf"\d{{1,{_MAX_DIGITS}}}", re.ASCII)


def decode(body: bytes, now: int, mapper: Mapper, precision: str = "ns") -> Decoded:
    """A line that cannot be read is rejected alone. Indices are line numbers, from 1."""
    if precision not in PRECISIONS:
        raise InputError(f"the precision {precision[:20]!r} is not known: use ns, us, ms or s")
    check_rows(body.count(b"\n"), mapper.limits)
    targets: list[Resolved] = []
    numbers, times, values, rejected, ignored = [], [], [], [], 0
    for number, series, fields, stamp in _lines(body.decode(errors="replace")):
        time = min(int(stamp) * PRECISIONS[precision] // 10**6, FAR_TIME) if stamp else now
        if not series:
            rejected.append((number, f"the line is not line protocol: {fields[:60]!r}"))
        elif len(series) > MAX_LINE or len(fields) > 16 * MAX_LINE:
            rejected.append(
                (
                    number,
                    f"the line is too long: its tags may take {MAX_LINE} characters, and its fields {16 * MAX_LINE}",
                )
            )
        elif time < EARLIEST:
            rejected.append((number, "the time is before 1971: set `precision` to the unit of the timestamps"))
        else:
            for target, text in _mapped_fields(series, fields, mapper):
                if target is IGNORED:
                    ignored += 1
                else:
                    targets.append(target)
                    values.append(_value(text))
                    numbers.append(number)
                    times.append(time)
            check_rows(len(targets) + ignored, mapper.limits)

    decoded = mapper.assemble(targets, Samples.of(times, values), now)
    lines = np.array(numbers, np.int64)
    rejected += [(numbers[sample], reason) for sample, reason in decoded.rejected]
    return Decoded(decoded.batch, lines[decoded.origins], rejected, decoded.size + ignored, decoded.ignored + ignored)


def _lines(text: str) -> Iterator[tuple[int, str, str, str]]:
    """Each line's number, series, fields and time. One that cannot be read has no series, and itself as fields."""
    number = 1
    for match in _LINE.finditer(text.removeprefix("\ufeff")):
        series, fields, stamp, unread = match.groups("")
        if series or unread:
            yield number, series, fields or unread, stamp
        number += 1 + fields.count("\n")


def _mapped_fields(series: str, fields: str, mapper: Mapper) -> Iterator[tuple[Resolved, str]]:
    pairs = _FIELD.findall(fields)
    naming = tuple(pair for pair in pairs if pair[0] in _NAMING_FIELDS) if '"' in fields or "ifIndex=" in fields else ()
    # Hashes stand for the texts, which may be long. Python seeds them anew in each process.
    line = hash((series, naming))
    known = mapper.known.recent
    described: tuple[str, SeriesLabels] | None = None
    for key, text in pairs:
        is_worded = text[0] == '"' and len(key) <= MAX_NAME and tables.is_worded(key)
        target = known.get(identity := hash((line, key, text) if is_worded else (line, key)))
        if target is None:
            measurement, labels = described = described or _describe(series, naming, mapper)
            name = f"{measurement}_{_unescape(key)}"
            if is_worded:
                labels = labels | {TEXT_FIELD: _STRING_ESCAPE.sub(r"\1", text[1:-1])[: mapper.limits.label_length]}
            target = mapper.known.get(identity, lambda: mapper.resolve(name, labels))  # noqa: B023 - called at once
        yield target, text


def _describe(series: str, naming: tuple[tuple[str, str], ...], mapper: Mapper) -> tuple[str, SeriesLabels]:
    measurement = _MEASUREMENT.findall(series)[0]
    labels = {key: _STRING_ESCAPE.sub(r"\1", text[1:-1]) for key, text in naming if text[0] == '"'}
    labels.update((INDEX_FIELD, text.rstrip("iu")) for key, text in naming if key == "ifIndex" and text[0] != '"')
    tags = _TAG.findall(series, len(measurement))[: mapper.limits.labels + 1]
    labels.update((_unescape(key), _unescape(value)) for key, value in tags)
    return _unescape(measurement[: 2 * MAX_NAME]), labels


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> int | float:
    """A field as a number, or NaN. gNMI sends states and speeds as words, and 64-bit counters as strings."""
    if text[0] == '"':
        text = text[1:-1]
        if not _DIGITS.fullmatch(text):
            return words.speed(text) if math.isnan(status := words.status(text)) else status
    elif text[0] in "tTfF":
        return int(text[0] in "tT")
    text = text.rstrip("iu")
    if len(text) > _MAX_DIGITS or not text.isdigit():
        return float(text)
    return number if (number := int(text)) <= MAX_COUNT else np.inf
