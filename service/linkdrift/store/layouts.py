"""Structured arrays as bytes, with a description of their layout by which any later release can read them."""

import functools
from typing import Any

import msgspec
import numpy as np

from linkdrift_core.arrays import Structs


@functools.cache
def described(description: str) -> np.dtype:
    return _from_plain(msgspec.json.decode(description))


def describe(dtype: np.dtype) -> str:
    """A dtype as JSON. NumPy's own `descr` forgets alignment, and numba would compile its kernels anew without it."""
    return msgspec.json.encode(_to_plain(dtype)).decode()


def _to_plain(dtype: np.dtype) -> Any:
    if dtype.subdtype:
        return [_to_plain(dtype.base), dtype.shape]
    if dtype.fields is None:
        return dtype.str
    fields = {name: [_to_plain(field[0]), field[1]] for name, field in dtype.fields.items()}
    return {"fields": fields, "itemsize": dtype.itemsize, "aligned": dtype.isalignedstruct}


def _from_plain(plain: Any) -> np.dtype:
    if isinstance(plain, str):
        return np.dtype(plain)
    if isinstance(plain, list):
        return np.dtype((_from_plain(plain[0]), tuple(plain[1])))
    layout: Any = {
        "names": list(plain["fields"]),
        "formats": [_from_plain(kind) for kind, _ in plain["fields"].values()],
        "offsets": [offset for _, offset in plain["fields"].values()],
        "itemsize": plain["itemsize"],
    }
    return np.dtype(layout, align=plain["aligned"])


def as_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def join(parts: list[Structs], dtype: np.dtype) -> Structs:
    """Concatenate as bytes, which is many times quicker than field by field."""
    return np.concatenate([as_bytes(part) for part in parts]).view(dtype) if parts else np.empty(0, dtype)
