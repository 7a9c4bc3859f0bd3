"""Copies stored fields into arrays of today's layout.

A field that is new keeps its blank value, and one that is gone is dropped. An array that was resized keeps the part
that both sizes have. A number may change its type if no stored value suffers, but a float may lose precision.
"""

import functools
from collections.abc import Iterator

import numpy as np

from linkdrift.engine.migration.renames import current_paths, is_under
from linkdrift.model.errors import MigrationError
from linkdrift_core.arrays import Structs, raw

Fields = dict[str, np.ndarray]  # by path, a view of each innermost field, with one row for each element

_CACHED_BYTES = 2 << 20  # converted at a time, so that the pass for each field finds them in the cache


def leaves(path: str, array: Structs) -> Iterator[tuple[str, np.ndarray]]:
    if array.dtype.names is None:
        yield path, array
    for name in array.dtype.names or ():
        yield from leaves(f"{path}.{name}", array[name])


def stored_fields(table: str, array: Structs) -> Fields:
    """Under today's paths."""
    return {path: field[_rows(index)] for old, field in leaves(table, array) for path, index in current_paths(old)}


def _rows(index: tuple[int, ...]) -> tuple[slice | int, ...]:
    return slice(None), *index


def fill(table: str, target: Structs, stored: Fields, blank: Structs) -> None:
    """Set each field of a table to the stored one of its path, or else to that of the one row of `blank`."""
    pairs = []
    for path, field in leaves(table, target):
        if path in stored:
            pairs.append(_common_part(path, field, stored[path]))
        elif clash := next((old for old in stored if is_under(old, path) or is_under(path, old)), None):
            raise MigrationError(f"the field {min(path, clash, key=len)} has changed between a number and a structure")
    rows = max(1, _CACHED_BYTES // target.dtype.itemsize)
    for start in range(0, len(target), rows):
        raw(target)[start : start + rows] = raw(blank)
        for field, source in pairs:
            field[start : start + rows] = source[start : start + rows]


def conform(table: str, array: Structs, dtype: np.dtype) -> Structs:
    """An array of figures in another layout. A figure that it lacks is NaN, or 0 if it cannot be."""
    if array.dtype == dtype:
        return array
    result = np.empty(len(array), dtype)
    fill(table, result, stored_fields(table, array), _unknown(dtype))
    return result


@functools.cache
def _unknown(dtype: np.dtype) -> Structs:
    blank = np.zeros(1, dtype)
    for _, field in leaves("", blank):
        if field.dtype.kind == "f":
            field[:] = np.nan
    return blank


def _common_part(path: str, field: np.ndarray, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(stored) != len(field):
        raise MigrationError(f"the field {path} has {len(stored):,} rows, where {len(field):,} are needed")
    if stored.ndim != field.ndim:
        raise MigrationError(f"the field {path} has changed its shape from {stored.shape[1:]} to {field.shape[1:]}")
    if stored.shape != field.shape:
        common = tuple(map(slice, map(min, stored.shape, field.shape)))
        field, stored = field[common], stored[common]
    if not _fits(stored, field.dtype):
        raise MigrationError(f"the field {path} holds values of type {stored.dtype} that do not fit {field.dtype}")
    return field, stored


@np.errstate(all="ignore")
def _fits(values: np.ndarray, dtype: np.dtype) -> bool:
    if not {values.dtype.kind, dtype.kind} <= set("biuf"):
        return values.dtype == dtype
    if np.can_cast(values.dtype, dtype):
        return True
    cast = values.astype(dtype)
    return np.array_equal(np.isinf(cast), np.isinf(values)) if dtype.kind == "f" else np.array_equal(cast, values)
