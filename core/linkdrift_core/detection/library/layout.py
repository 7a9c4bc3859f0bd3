"""The tables for links that are all in one group."""

from typing import Any

import numpy as np

from linkdrift_core.arrays import Struct, Structs
from linkdrift_core.constants import SECOND_MS
from linkdrift_core.detection.detectors import DETECTORS, POOLED
from linkdrift_core.detection.group import (
    BEFORE_ANY_SLOT,
    GROUP,
    HOP,
    MEMBER,
    ROUTE,
    matrices_length,
    routes_of,
)
from linkdrift_core.detection.library.stream import numbers
from linkdrift_core.detection.model import LIGHT_MODEL, MODEL
from linkdrift_core.detection.plan import PLAN
from linkdrift_core.detection.tables import BLANK_SCORED, BLANK_SETUP, Tables
from linkdrift_core.errors import InputError


def one_group(links: int, step_ms: int) -> tuple[Structs, Structs]:
    state, members = np.zeros(1, GROUP), np.zeros(links, MEMBER)
    state["allocated"], state["step"] = links, step_ms
    members["row"] = members["model"] = np.arange(links)
    state["closed"] = state["newest"] = BEFORE_ANY_SLOT
    return state, members


def routes(routing: Any, links: int) -> tuple[Structs, Structs]:
    if routing is None:
        return np.zeros(0, ROUTE), np.zeros(0, HOP)
    from scipy import sparse  # slow to import

    matrix = routing if sparse.issparse(routing) else numbers(routing, "routing")
    if matrix.ndim != 2 or matrix.shape[0] != links:
        raise InputError(f"the routing needs a row for each of the {links} links, not the shape {matrix.shape}")
    matrix = sparse.csc_array(matrix)
    if not ((matrix.data >= 0) & np.isfinite(matrix.data)).all():
        raise InputError("the routing's shares must be finite, and not negative")
    return routes_of(matrix)


def tables_of_one_group(links: int, plan: Struct, routing: Any) -> Tables:
    step_ms = round(plan["step"] * SECOND_MS)
    (state, members), (flows, hops) = one_group(links, step_ms), routes(routing, links)
    state["flow_count"], state["hop_count"] = len(flows), len(hops)
    setups, latest = np.tile(BLANK_SETUP, links), np.tile(BLANK_SCORED, links)
    setups["step"], setups["group"] = step_ms, 0
    setups["member"] = setups["model"] = latest["series"] = np.arange(links)
    pools = []
    for name, dtype in POOLED.items():
        count = links if plan["detectors"][name]["used"] and not DETECTORS[name].paired else 0
        setups["pools"][name][:count] = np.arange(count)
        pools.append(np.zeros(count, dtype))
    return Tables(
        setups=setups,
        models=np.zeros(links, MODEL),
        light_models=np.zeros(0, LIGHT_MODEL),
        latest=latest,
        plans=np.array([plan], PLAN),
        groups=state,
        members=members,
        matrices=np.zeros(matrices_length(links), np.float32),
        flows=flows,
        hops=hops,
        pools=tuple(pools),
    )
