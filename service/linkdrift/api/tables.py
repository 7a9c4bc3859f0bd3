"""An answer's lists as tables. The columns come from its OpenAPI schema, so they are there when the list is empty."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from linkdrift.model.cells import as_text, joined
from linkdrift.model.names import Labels
from linkdrift_core.detection.catalog import DETECTOR_NAMES

Schema = dict[str, Any]
Path = tuple[str, ...]  # of keys, from an object to one of its values

# The keys of the objects whose schema does not name them.
_KNOWN_KEYS = {"labels": Labels._fields, "detectors": DETECTOR_NAMES}


class Table(NamedTuple):
    lists: Path  # the key of its list, then that of a list in each item; none where the answer is its one row
    columns: list[Path]

    def header(self) -> bytes:
        return _lines([[".".join(column) for column in self.columns]])

    def rows(self, answer: dict[str, Any]) -> bytes:
        return _lines([_cell(_find(item, column)) for column in self.columns] for item in self._items(answer))

    def _items(self, answer: dict[str, Any]) -> Iterable[dict[str, Any]]:
        match self.lists:
            case (outer, inner):
                return (parent | {inner: item} for parent in answer[outer] for item in parent[inner])
            case (name,):
                return answer[name]
        return [answer]


def tables_of(answer: Schema, named: dict[str, Schema]) -> dict[str, Table]:
    """By name, the widest list first. `named` holds the schemas that references point to."""

    def plain(schema: Schema) -> Schema:
        if len(choices := [each for each in schema.get("anyOf", ()) if each.get("type") != "null"]) == 1:
            return plain(choices[0])
        return named[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    def columns(schema: Schema, path: Path = ()) -> Iterator[Path]:
        schema = plain(schema)
        for key, field in schema.get("properties", {}).items():
            yield from columns(field, (*path, key))
        if "properties" not in schema:
            known = _KNOWN_KEYS.get(path[-1], ()) if schema.get("type") == "object" else ()
            yield from [(*path, key) for key in schema.get("propertyNames", {}).get("enum", known)] or [path]

    def lists(schema: Schema) -> dict[str, Schema]:
        items = {key: plain(plain(field).get("items", {})) for key, field in schema["properties"].items()}
        return {key: item for key, item in items.items() if "properties" in item}

    if "properties" not in (answer := plain(answer)):
        return {}
    outer = [Table((name,), list(columns(item))) for name, item in lists(answer).items()]
    tables = sorted(outer, key=lambda table: -len(table.columns)) or [Table((), list(columns(answer)))]
    for name, item in lists(answer).items():
        first = next(columns(item))
        tables += [Table((name, key), [first, *columns(inner, (key,))]) for key, inner in lists(item).items()]
    return {".".join(table.lists): table for table in tables}


def _find(value: Any, path: Path) -> Any:
    for key in path:
        value = value and value.get(key)
    return None if value == {} else value


def _cell(value: Any) -> Any:
    match value:
        case str():
            return as_text(value)
        case bool():
            return str(value).lower()
        case list() if not any(isinstance(item, dict | list) for item in value):
            return joined("" if item is None else str(item) for item in value)
        case list() | dict():
            return msgspec.json.encode(value).decode().replace(";", r"\u003b")
    return value


def _lines(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
