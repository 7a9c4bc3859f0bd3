"""For each of a `Detector`'s kernels, one that calls it on all the detectors that a plan uses.

Compiled code cannot loop over functions or fields of different types. So each loop is written out as source, a line for
each detector, which costs nothing at run time. For instance:

    def step_residual(model, plan):
        if plan.detectors.ewma.used: ewma_step_residual(model.detectors.ewma, model, plan)
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from linkdrift_core.detection.detectors import DETECTORS, POOLED
from linkdrift_core.detection.prefetch import prefetch
from linkdrift_core.jit import generated_kernel


def _kernel(name: str, parameters: str, lines: Iterable[str]) -> Callable[..., None]:
    namespace: dict[str, Any] = {"__name__": __name__, "nan": math.nan, "inf": math.inf, "prefetch": prefetch}
    namespace |= {f"{detector}_{name}": getattr(declared, name, None) for detector, declared in DETECTORS.items()}
    source = "\n    ".join([f"def {name}({parameters}):", *lines, "return"])
    exec(compile(source, f"<dispatch.{name}>", "exec"), namespace)
    return generated_kernel(namespace[name])


def _calls(hook: str, arguments: str) -> dict[str, str]:
    """By detector, the line that calls its kernel. `{}` in the arguments stands for its name."""
    return {
        name: f"if plan.detectors.{name}.used: {name}_{hook}({arguments.format(name)})"
        for name, detector in DETECTORS.items()
        if getattr(detector, hook)
    }


def _on_state(hook: str, parameters: str) -> Callable[..., None]:
    return _kernel(hook, parameters, _calls(hook, f"model.detectors.{{}}, {parameters}").values())


def _reset_lines() -> Iterable[str]:
    for name, detector in DETECTORS.items():
        yield f"model.detectors.{name}.excess = -inf"
        yield from (f"model.detectors.{name}.{field} = nan" for field in ("score", *detector.figures))


def _step_lines() -> Iterable[str]:
    for name, call in _calls("step", "model.detectors.{}, model, plan").items():
        yield from [call] if DETECTORS[name].every_point else ["if model.point.modelled:", f"    {call}"]


def _step_pooled_lines() -> Iterable[str]:
    for number, name in enumerate(POOLED):
        yield f"if plan.detectors.{name}.used and rows.{name} >= 0:"
        yield f"    {name}_step_pooled(model.detectors.{name}, pools[{number}][rows.{name}], model, plan)"


def _prefetch_pooled_lines() -> Iterable[str]:
    for number, (name, dtype) in enumerate(POOLED.items()):
        yield f"if rows.{name} >= 0: prefetch(pools[{number}][rows.{name}], 0, {dtype.itemsize})"


def _step_group_lines() -> Iterable[str]:
    """Each runs once, with the plan of the first member in the interval that uses it."""
    for call in _calls("step_group", "group, models, plan").values():
        yield "for member in group.members:"
        yield "    if member.present:"
        yield "        plan = plans[setups[member.row].plan]"
        yield f"        {call}; break"


def _publish_lines() -> Iterable[str]:
    for name, detector in DETECTORS.items():
        yield f"scored.{name} = model.detectors.{name}.score"
        yield from (f"scored.{figure} = model.detectors.{name}.{figure}" for figure in detector.figures)


reset = _kernel("reset", "model", _reset_lines())
step = _kernel("step", "model, plan", _step_lines())
step_pooled = _kernel("step_pooled", "pools, rows, model, plan", _step_pooled_lines())
prefetch_pooled = _kernel("prefetch_pooled", "pools, rows", _prefetch_pooled_lines())
step_group = _kernel("step_group", "group, models, setups, plans", _step_group_lines())
step_residual = _on_state("step_residual", "model, plan")
weigh_level = _on_state("weigh_level", "model, plan, evidence")
reinforce = _on_state("reinforce", "model, plan, evidence")
weigh_alone = _on_state("weigh_alone", "model, plan")
restart = _kernel(
    "restart", "model", (f"{name}_restart(model.detectors.{name})" for name, each in DETECTORS.items() if each.restart)
)
publish = _kernel("publish", "model, scored", _publish_lines())
list_scores = _kernel(
    "list_scores",
    "model, scores",
    (f"scores[{number}] = model.detectors.{name}.score" for number, name in enumerate(DETECTORS)),
)
