"""Flows over a topology."""

from typing import Any

import numpy as np

from linkdrift_core._arrays import Records

FLOW = np.dtype([("first", "<i4"), ("last", "<i4")], align=True)
HOP = np.dtype([("seat", "<i4"), ("share", "<f4")], align=True)
SUSPECTS = 3


def lay_routes(matrix: Any) -> tuple[Records, Records]:
    flows, hops = np.zeros(matrix.shape[1], FLOW), np.zeros(matrix.nnz, HOP)
    flows["first"], flows["last"] = matrix.indptr[:-1], matrix.indptr[1:]
    hops["seat"], hops["share"] = matrix.indices, matrix.data
    return flows, hops
