"""The service's own JSON: rows, or columns for bulk.

Rows are turned into columns first. A column is checked whole where it is plain, and cell by cell where it is not.
"""

import contextlib
import difflib
import functools
import json
import math
import re
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from typing import Any

import msgspec
import numpy as np

from linkdrift.ingest.decoded import BAD_COUNT, FAR_TIME, MAX_COUNT, Decoded, check_rows, name_fault
from linkdrift.ingest.limits import Limits
from linkdrift.model.batch import BYTES, POINT, Batch, Kind
from linkdrift.model.errors import InputError
from linkdrift.model.times import EPOCH, SECOND
from linkdrift_core.arrays import Structs

# Plain numbers, since NumPy is slow to take an enum.
_KINDS = {"delta": Kind.DELTA.value, "counter": Kind.COUNTER.value, "rate": Kind.RATE.value}
_UNITS = {"bytes": 0, "bits": 1}
_ROW_KEYS = frozenset({"link", "time", "value", "kind", "metric", "unit", "source"})
_BODY_KEYS = _ROW_KEYS - {"value"} | {"measurements", "links", "times", "values"}
_SYNONYMS = {"timestamp": "time", "ts": "time", "datetime": "time", "date": "time", "type": "kind"}
_DECIMAL = re.compile(r"\d{1,30}(\.\d{1,30})?", re.ASCII)
_MILLISECOND = timedelta(milliseconds=1)
_BRACKETS_PER_ROW = 4  # its own, and a few in its names
_FORMS = 'send {"measurements": [{"link", "time", "value"}]} or {"links": [...], "values": [...]}'

Faults = dict[int, str]  # the first fault of each bad row


def decode(body: bytes, now: int, limits: Limits) -> Decoded:
    document = _parse(body, limits)
    faults: Faults = {}
    columns = _columns_of_rows(document, faults, limits) if "measurements" in document else _columns(document, limits)
    size = len(columns["value"])

    def read(key: str, default: Any, reader: Callable[..., Any], *first: Any) -> Any:
        """A list with a cell for each row, or the one value that they all share."""
        if document.get(key) is not None:
            default = reader(*first, document[key])
        if key not in columns:
            return default
        return _read_cells(columns[key], default, functools.partial(reader, *first), faults)

    links = columns["link"] if _are_names(columns.get("link"), limits) else read("link", None, _name, "link", limits)
    metrics, sources = read("metric", BYTES, _name, "metric", limits), read("source", "", _name, "source", limits)
    points = np.zeros(size, POINT)
    points["time"] = read("time", now, _time)
    points["kind"] = kinds = read("kind", _KINDS["delta"], _choice, "kind", _KINDS)
    if units := read("unit", 0, _choice, "unit", _UNITS):
        is_bytes = metrics == BYTES if isinstance(metrics, str) else np.array([m == BYTES for m in metrics], bool)
        points["bits"] = np.logical_and(units, is_bytes)
    links, metrics, sources = (each if isinstance(each, list) else [each] * size for each in (links, metrics, sources))
    if links is not columns.get("link") and None in links:
        for index in (index for index, name in enumerate(links) if name is None):
            faults.setdefault(index, "the link is missing")
    _read_values(columns["value"], set(kinds) if isinstance(kinds, list) else {kinds}, points, faults)

    origins = np.arange(size)
    if faults:
        origins = np.delete(origins, list(faults))
        points, kept = points[origins], origins.tolist()
        links, metrics, sources = ([names[index] for index in kept] for names in (links, metrics, sources))
    if "time" in columns and len(points):  # a history names each series many times
        numbers: dict[tuple[str, str, str], int] = {}
        points["series"] = [numbers.setdefault(key, len(numbers)) for key in zip(links, metrics, sources, strict=True)]
        links, metrics, sources = map(list, zip(*numbers, strict=True))
    else:
        points["series"] = np.arange(len(points)) if faults else origins
    return Decoded(Batch(links, metrics, sources, points), origins, list(faults.items()), size)


def _parse(body: bytes, limits: Limits) -> dict[str, Any]:
    # Every bracket becomes an object, so they are counted before any is built.
    if len(body) > _BRACKETS_PER_ROW * limits.rows:
        check_rows((body.count(b"{") + body.count(b"[")) // _BRACKETS_PER_ROW, limits)
    try:
        try:
            document = msgspec.json.decode(body)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # Python's own reader takes NaN, 1e999 and a BOM, so that one such value costs only its row.
            document = json.loads(body)
    except RecursionError:
        raise InputError("the body is nested too deeply to be measurements") from None
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"the body is not a JSON object: {_FORMS}")
    if fault := _misspelling(document, _BODY_KEYS):
        raise InputError(fault)
    return document


def _misspelling(keys: Collection[str], known: frozenset[str]) -> str | None:
    """Other keys are ignored, but not one that was meant as a known one: its default would be silently wrong."""
    if len(keys) > 4 * len(known):
        return f"there are too many keys: the known ones are {', '.join(sorted(known))}"
    for key in keys:
        if key not in known and (meant := _meant(key[:40], known)) and meant not in keys:
            return f"unknown key {key[:40]!r}: did you mean {meant!r}?"
    return None


@functools.lru_cache(maxsize=1024)
def _meant(key: str, known: frozenset[str]) -> str | None:
    close = difflib.get_close_matches(key.lower(), known, 1, cutoff=0.75)
    return _SYNONYMS.get(key.lower(), close[0] if close else None)


def _columns(document: dict[str, Any], limits: Limits) -> dict[str, list[Any]]:
    columns = {key: document[f"{key}s"] for key in ("value", "link", "time") if document.get(f"{key}s") is not None}
    if "value" not in columns or ("link" not in columns and "link" not in document):
        raise InputError(f"the body holds no measurements: {_FORMS}")
    for key, column in columns.items():
        if not isinstance(column, list):
            raise InputError(f"`{key}s` must be a list")
        check_rows(len(column), limits)
        if len(column) != len(columns["value"]):
            raise InputError(f"`{key}s` and `values` differ in length: {len(column)} and {len(columns['value'])}")
    return columns


def _columns_of_rows(document: dict[str, Any], faults: Faults, limits: Limits) -> dict[str, list[Any]]:
    rows = document["measurements"]
    if not isinstance(rows, list):
        raise InputError("`measurements` must be a list")
    if any(document.get(key) is not None for key in ("links", "times", "values")):
        raise InputError("the body holds both rows and columns: send `measurements`, or `links` and `values`")
    check_rows(len(rows), limits)
    if set(map(type, rows)) - {dict}:
        faults.update((i, "the row is not a JSON object") for i, row in enumerate(rows) if not isinstance(row, dict))
        rows = [row if isinstance(row, dict) else {} for row in rows]
    keys = set().union(*rows)
    if keys - _ROW_KEYS:
        faults.update((i, fault) for i, row in enumerate(rows) if (fault := _misspelling(row, _ROW_KEYS)))
    return {key: [row.get(key) for row in rows] for key in keys & _ROW_KEYS | {"value"}}


def _read_cells(cells: list[Any], default: Any, reader: Callable[[Any], Any], faults: Faults) -> list[Any]:
    with contextlib.suppress(InputError, TypeError):  # a bad cell, or one that is a list
        if bool not in set(map(type, cells)):  # in a set, true would pass for 1
            known = {cell: default if cell is None else reader(cell) for cell in set(cells)}
            return list(map(known.__getitem__, cells))
    values = []
    for index, cell in enumerate(cells):
        try:
            values.append(default if cell is None else reader(cell))
        except InputError as error:
            faults.setdefault(index, str(error))
            values.append(default)
    return values


def _are_names(cells: list[Any] | None, limits: Limits) -> bool:
    if not cells:
        return False
    try:
        "".join(cells).encode()
    except (TypeError, UnicodeEncodeError):
        return False
    return all(cells) and max(map(len, cells)) <= limits.name_length


def _name(what: str, limits: Limits, cell: Any) -> str:
    if not isinstance(cell, str):
        raise InputError(f"the {what} is not a string")
    if not cell and what != "source":
        raise InputError(f"the {what} is empty")
    if fault := name_fault(what, cell, limits):
        raise InputError(fault)
    return cell


def _choice(what: str, choices: dict[str, Any], cell: Any) -> int:
    if not isinstance(cell, str) or cell not in choices:
        raise InputError(f"the {what} is not known: use {' or '.join(choices)}")
    return choices[cell]


def _time(cell: Any) -> int:
    if isinstance(cell, str) and _DECIMAL.fullmatch(cell):
        cell = float(cell)
    if type(cell) is int or (type(cell) is float and math.isfinite(cell)):
        return round(max(-FAR_TIME, min(cell * SECOND, FAR_TIME)))
    try:
        moment = datetime.fromisoformat(cell.upper())
    except (AttributeError, ValueError):
        raise InputError("the time cannot be read: write 2026-01-05T10:00:00Z, or Unix seconds") from None
    if moment.tzinfo is None:
        raise InputError("the time has no zone: end it with Z, or an offset such as +09:00")
    return (moment - EPOCH) // _MILLISECOND


def _read_values(cells: list[Any], kinds: set[int], points: Structs, faults: Faults) -> None:
    types, counter = set(map(type, cells)), _KINDS["counter"]
    with contextlib.suppress(OverflowError):
        if types <= {int} and kinds == {counter}:
            points["count"] = np.array(cells, np.uint64)
            return
        if types <= {int, float} and counter not in kinds:
            points["value"] = np.array(cells, np.float64)
            return
    counts, values = [0] * len(cells), [0.0] * len(cells)
    for index, (cell, is_counter) in enumerate(zip(cells, (points["kind"] == counter).tolist(), strict=True)):
        try:
            if is_counter:
                counts[index] = _count(cell)
            else:
                values[index] = float(_number(cell))
        except InputError as error:
            faults.setdefault(index, str(error))
        except OverflowError:
            values[index] = math.inf
    points["count"], points["value"] = np.array(counts, np.uint64), values


def _number(cell: Any) -> int | float:
    if type(cell) not in (int, float):
        raise InputError("the value is missing" if cell is None else "the value is not a number")
    return cell


def _count(cell: Any) -> int:
    if isinstance(cell, str) and _DECIMAL.fullmatch(cell):
        cell = int(cell.partition(".")[0])
    if not 0 <= _number(cell) <= MAX_COUNT:
        raise InputError("the counter is negative" if cell < 0 else BAD_COUNT)
    return round(cell)
