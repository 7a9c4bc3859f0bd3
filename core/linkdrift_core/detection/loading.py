"""Brings a series' model to the kernels: into the processor's cache, and a light one into the shape of a full one."""

from linkdrift_core.arrays import Struct
from linkdrift_core.detection import dispatch
from linkdrift_core.detection.model import LIGHT_MODEL, MODEL
from linkdrift_core.detection.prefetch import offset_of, prefetch
from linkdrift_core.detection.tables import Tables
from linkdrift_core.jit import lean_kernel

_RESIDUAL, _BASELINE = offset_of(MODEL, "residual"), offset_of(MODEL, "baseline")
_HOURLY_SHAPES, _ROUTINE = offset_of(MODEL, "baseline", "intraday"), offset_of(MODEL, "routine")
_RECURRING, _MODEL_BYTES, _LIGHT_BYTES = offset_of(MODEL, "routine", "twice"), MODEL.itemsize, LIGHT_MODEL.itemsize


@lean_kernel
def prefetch_model(tables: Tables, setup: Struct) -> None:
    """What a point reads first. The processor can fetch only so much at once, so `prefetch_detectors` comes later."""
    if setup.is_light:
        prefetch(tables.light_models[setup.model], 0, _LIGHT_BYTES)
        return
    model = tables.models[setup.model]
    prefetch(model, 0, _RESIDUAL)
    prefetch(model, _BASELINE, _HOURLY_SHAPES)
    prefetch(model, _ROUTINE, _ROUTINE + 1)
    prefetch(model, _RECURRING, _MODEL_BYTES)


@lean_kernel
def prefetch_detectors(tables: Tables, setup: Struct) -> None:
    """The rest of what a point reads, which leaves out the shapes of the other hours."""
    if not setup.is_light:
        prefetch(tables.models[setup.model], _RESIDUAL, _BASELINE)
        dispatch.prefetch_pooled(tables.pools, setup.pools)


@lean_kernel
def newest_time(tables: Tables, setup: Struct) -> int:
    return tables.light_models[setup.model].point.time if setup.is_light else tables.models[setup.model].point.time


@lean_kernel
def load_model(tables: Tables, setup: Struct, spare: Struct) -> Struct:
    """A series' full model, or else `spare`, which is otherwise blank, with its light one. `save_model` must follow."""
    if not setup.is_light:
        return tables.models[setup.model]
    light = tables.light_models[setup.model]
    spare.point, spare.episode, spare.saturation = light.point, light.episode, light.saturation
    spare.idleness = light.idleness
    return spare


@lean_kernel
def load_scored_model(tables: Tables, setup: Struct, spare: Struct) -> Struct:
    """With the detectors' scores of its newest point too, which a light model does not keep."""
    model = load_model(tables, setup, spare)
    if setup.is_light:
        dispatch.reset(model)
        dispatch.step(model, tables.plans[setup.plan])
    return model


@lean_kernel
def save_model(tables: Tables, setup: Struct, model: Struct) -> None:
    if setup.is_light:
        light = tables.light_models[setup.model]
        light.point, light.episode, light.saturation = model.point, model.episode, model.saturation
        light.idleness = model.idleness
