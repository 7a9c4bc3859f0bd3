"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# A structured array, and one of its elements. Kernels read fields as attributes, which no stub can describe.
Structs: TypeAlias = Any
Struct: TypeAlias = Any


def raw(array: Structs) -> Structs:
    """A row of bytes per element. NumPy copies these many times faster than structs with nested fields."""
    return array.view(np.uint8).reshape(len(array), array.dtype.itemsize)
